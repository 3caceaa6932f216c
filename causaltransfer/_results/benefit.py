"""What each person stands to gain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .._analyses.benefit import arm_position, benefit_frame, plot_benefit
from .._analyses.doubts import gravest_doubt
from .._exceptions import warn
from .._types import Label, Table
from .estimates import EstimateMethods, Learned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BenefitMethods(EstimateMethods[Learned]):
    def benefit(
        self, rows: Table | None = None, alpha: float = 0.05, *, arm: Label | None = None
    ) -> pd.DataFrame:
        """The mean effect of treatment on people like each row, under the model in `benefit=`.

        It is on the outcome's own scale and net of cost, so where lower is better a good one is
        negative. The intervals cover on average over the population, and not for every row.

        Parameters
        ----------
        rows : table, optional
            Any rows with the covariates and any column of costs. The default is the population's.
        alpha : float
            One less the intervals' coverage.
        arm : label, optional
            The arm to compare with the control, which more than two arms need.

        Returns
        -------
        DataFrame
            On the rows' own index: `estimate`, `lower`, `upper`, and the `chance` that this mean
            effect is a favourable one.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy=None)
        >>> res.benefit({"x1": [-2, 2], "x2": [0, 0]})["chance"].round(2).tolist()
        [0.0, 1.0]
        """
        frame = benefit_frame(self._fitted, rows, arm_position(self._sample, arm), alpha)
        if self._found.discredited:
            doubt = gravest_doubt(self._found).text
            warn(f"The data cannot answer, so these benefits are no finding. {doubt}")
        return frame

    def plot_benefit(
        self,
        by: str | None = None,
        alpha: float = 0.05,
        *,
        arm: Label | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """`benefit` in the population, from the largest down or against a column.

        Parameters
        ----------
        by : str, optional
            The column.
        alpha : float
            One less the intervals' coverage.
        arm : label, optional
            As for `benefit`.
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy=None)
        >>> ax = res.plot_benefit()
        """
        frame, position = self.benefit(alpha=alpha, arm=arm), arm_position(self._sample, arm)
        return plot_benefit(frame, self._sample, by, position, alpha, ax)

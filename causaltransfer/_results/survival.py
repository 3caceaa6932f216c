"""The survival curves of a censored outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .._inference import survival_curves as curves
from .._parallel import one_thread
from .._report.plots.survival import plot_survival
from .._report.sections.describe import population
from .._types import Grid
from .estimates import EstimateMethods
from .policy_type import Learned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SurvivalMethods(EstimateMethods[Learned]):
    def survival_curves(self, times: Grid | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Each arm's survival in the population, up to the horizon, with pointwise intervals.

        Each time has an estimate of its own, from the same models and before any cost, so a curve
        can rise by a little. No bootstrap is run: the sandwich stands in for it or, with learners,
        the efficiency bound. Direct and IPW with learners then have no errors.

        Parameters
        ----------
        times : number or list, optional
            By default the times of the events or, if there are over 50, that many even steps.
        alpha : float
            The intervals cover 1 - alpha.

        Returns
        -------
        DataFrame
            A row for each `arm` and `time`, with `estimate`, `std_err`, `lower` and `upper`.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data.eval("time = 2 ** (y / 4)").assign(died=1)
        >>> formula = "Surv(time, died) ~ x1 + x2"
        >>> res = ct.transport(formula, data, treat="a", source="g", horizon=1.5, policy=None)
        >>> res.survival_curves([1, 1.5])[["arm", "time"]]
               arm  time
        0  control   1.0
        1  control   1.5
        2  treated   1.0
        3  treated   1.5
        """
        with one_thread():
            return curves.survival_curves(self._evaluator, times, alpha)

    def plot_survival(self, alpha: float = 0.05, *, ax: Axes | None = None) -> Axes:
        """Each arm's survival curve in the population, with its band. See `survival_curves`.

        Parameters
        ----------
        alpha : float
            The bands cover 1 - alpha at each time.
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data.eval("time = 2 ** (y / 4)").assign(died=1)
        >>> formula = "Surv(time, died) ~ x1 + x2"
        >>> res = ct.transport(formula, data, treat="a", source="g", horizon=1.5, policy=None)
        >>> ax = res.plot_survival()
        """
        table, evaluator = self.survival_curves(alpha=alpha), self._evaluator
        stepped = len(curves.step_times(curves.censored_outcome(evaluator))) <= curves.MOST_TIMES
        return plot_survival(table, self._sample.arms, population(evaluator), alpha, stepped, ax)

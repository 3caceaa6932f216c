"""What `stability` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._diagnostics.stability import Stability
from .._report.plots.stability import plot_stability
from .._report.render.document import Displayed, Summary, with_alerts
from .._report.sections.describe import POOR_OVERLAP
from .._report.sections.stability import stability_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class StabilityReport(Displayed):
    """How far a learned policy's decisions hold when it is learned again on halves of the rows.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> options = {"policy": ct.Threshold(), "honest": False}
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)
    >>> res.stability(draws=10).features.idxmax()
    'x1'
    """

    def __init__(self, found: Stability, poor_overlap: bool) -> None:
        self._found, self._poor_overlap = found, poor_overlap

    @property
    def agreement(self) -> float:
        """Over the draws, the median share of the population that keeps its decision."""
        return float(np.median(self._found.kept))

    @property
    def features(self) -> pd.Series:
        """For each column, the share of the draws whose policy reads it."""
        return self._found.features.copy()

    @property
    def chance(self) -> pd.DataFrame:
        """Each row's share of the draws under `control` and `treated`, or under each label."""
        sample = self._found.sample
        columns = sample.arms.policy_labels or sample.arms.names
        return pd.DataFrame(self._found.chance.copy(), sample.frame.index, list(columns))

    def summary(self) -> Summary:
        """The agreement, how often each leaf keeps its decision, and the columns that are used.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> options = {"policy": ct.Threshold(), "honest": False}
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)
        >>> text = res.stability(draws=10).summary().as_text()
        """
        overlap: list[str] = [POOR_OVERLAP] if self._poor_overlap else []
        return with_alerts(stability_summary(self._found), [*overlap, *self._found.cautions])

    def plot(self, ax: Axes | None = None) -> Axes:
        """How often each column is used, with the agreement.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> options = {"policy": ct.Threshold(), "honest": False}
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)
        >>> ax = res.stability(draws=10).plot()
        """
        axes: Axes = plot_stability(self._found, ax)
        return axes

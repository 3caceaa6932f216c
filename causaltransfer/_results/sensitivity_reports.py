"""What the sensitivity analyses return."""

from __future__ import annotations

from typing import TYPE_CHECKING, Generic, TypeVar

import pandas as pd

from .._errors import warn
from .._policies.base import Policy
from .._report.plots import sensitivity as plots
from .._report.render.document import Displayed, Summary, with_alerts
from .._report.sections import sensitivity as summaries
from .._report.sections.describe import POOR_OVERLAP
from .._sensitivity.concept import Sensitivity
from .._sensitivity.confounding import Confounding
from .._sensitivity.tipping import TippingPoint
from .._sensitivity.worst_case import WorstCase

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Found = TypeVar("Found", Sensitivity, TippingPoint, WorstCase, Confounding)


class _Report(Displayed, Generic[Found]):
    _found: Found
    _poor_overlap: bool
    """A sensitivity analysis is no better than the overlap beneath it, and says so."""

    def __init__(self, found: Found, poor_overlap: bool) -> None:
        self._found, self._poor_overlap = found, poor_overlap
        for caution in found.cautions:
            warn(caution)

    @property
    def frame(self) -> pd.DataFrame:
        """The figures, as the class describes them."""
        return self._found.frame

    def _flagged(self, summary: Summary) -> Summary:
        overlap: list[str] = [POOR_OVERLAP] if self._poor_overlap else []
        return with_alerts(summary, [*overlap, *self._found.cautions])


class SensitivityReport(_Report[Sensitivity]):
    """The estimates at each point of a grid of concept shifts.

    Attributes
    ----------
    frame : DataFrame
        A row for each point and term: the parameters, `term`, `estimate`, `std_err`, `lower` and
        `upper`. With `relearn`, `changed` is the share of the population whose treatment differs
        from the main policy's.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> len(res.sensitivity(shift1=[-0.2, 0]).frame)
    12
    """

    @property
    def policies(self) -> tuple[Policy, ...]:
        """With `relearn`, the policy at each point, in the frame's order."""
        return self._found.policies

    def summary(self) -> Summary:
        """The range of each term, and how many of the shifts overturn the conclusion.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.sensitivity(scale1=[0.8, 0.9, 1]).summary().as_text()
        """
        return self._flagged(summaries.concept_summary(self._found))

    def plot(self, ax: Axes | None = None, term: str | None = None) -> Axes:
        """A term against the one parameter that varies, or its contours over the first two.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.
        term : str, optional
            The default is the policy's first gain or, with no policy, the first effect.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> ax = res.sensitivity(scale1=[0.8, 0.9, 1]).plot()
        """
        return plots.plot_concept(self._found, term, ax)


class TippingPointReport(_Report[TippingPoint]):
    """How far one parameter of the concept shift must move, with the others neutral.

    Attributes
    ----------
    frame : DataFrame
        A row for each term: `term`, `parameter`, the `estimate` with no shift, the parameter's
        value `estimate_zero` at which that is zero, and the nearest value `interval_zero` at which
        its interval holds zero. Where no value does it, they are infinite.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> res.tipping_point().frame["term"].tolist()
    ['gain_vs_none', 'gain_vs_all', 'ate']
    """

    def summary(self) -> Summary:
        """The tipping points, and the first of them in words.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.tipping_point().summary().as_text()
        """
        return self._flagged(summaries.tipping_summary(self._found))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The first term against the parameter, with its tipping points.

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
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> ax = res.tipping_point().plot()
        """
        return plots.plot_tipping(self._found, ax)


class WorstCaseReport(_Report[WorstCase]):
    """Bounds on the gain over a baseline rule.

    Attributes
    ----------
    frame : DataFrame
        A row for each `gamma` and `policy` ("main" or "robust"). `gain` assumes no shift, `differs`
        is the share of the population that is in the target and treated otherwise than by the
        baseline, and `estimate`, `std_err`, `lower` and `upper` are for the worst-case gain.
        Learned policies are valued honestly.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> res.worst_case(0.1).breakdown > 0.1
    True
    """

    @property
    def policies(self) -> dict[float, Policy]:
        """By gamma, the robust policy: the one of its class with the best worst case."""
        return self._found.policies

    @property
    def policy(self) -> Policy | None:
        """The robust policy for the largest gamma; None if there was no class to search."""
        return self._found.policy

    @property
    def breakdown(self) -> float:
        """The gamma at which the main policy's estimated worst-case gain is zero."""
        return self._found.breakdown

    def summary(self) -> Summary:
        """The bounds, the robust policy and the breakdown point.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
        >>> text = res.worst_case([0.1, 0.2]).summary().as_text()
        """
        return self._flagged(summaries.worst_case_summary(self._found))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The worst-case gain against gamma.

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
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
        >>> ax = res.worst_case([0.1, 0.2]).plot()
        """
        return plots.plot_worst_case(self._found, ax)


class ConfoundingReport(_Report[Confounding]):
    """How strong an omitted variable must be to explain a term away.

    Attributes
    ----------
    frame : DataFrame
        A row for each pair `cf_y`, `cf_d`, with `rho`, `term`, `estimate`, the bounds `bound_lower`
        and `bound_upper`, and their one-sided confidence limits `lower` and `upper`.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> 0 < res.confounding().robustness_value < 1
    True
    """

    @property
    def robustness_value(self) -> float:
        """The common value of cf_y and cf_d at which a bound reaches zero."""
        return self._found.robustness_value

    @property
    def robustness_value_ci(self) -> float:
        """The common value at which that bound's confidence limit does."""
        return self._found.robustness_value_ci

    @property
    def benchmarks(self) -> pd.DataFrame:
        """For each named covariate, what a variable as strong as it would do.

        The columns are its `cf_y` and `cf_d`, the `change` in the estimate when the covariate is
        left out, and the bounds.
        """
        return self._found.benchmarks

    def summary(self) -> Summary:
        """The bounds, the robustness value and the benchmarks.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.confounding().summary().as_text()
        """
        return self._flagged(summaries.confounding_summary(self._found))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Contours of the bound nearest to zero, with the benchmarks.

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
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> ax = res.confounding().plot()
        """
        return plots.plot_confounding(self._found, ax)

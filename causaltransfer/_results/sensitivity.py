"""The sensitivity analyses that results offer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .._inference.decision import fixed_decision
from .._report.plots import sensitivity as plots
from .._report.render.document import Displayed, Summary
from .._report.sections import sensitivity as summaries
from .._report.sections.summary import with_overlap_alert
from .._sensitivity.concept import Sensitivity, ShiftFamily, analyse_shift
from .._sensitivity.confounding import Confounding, bound_confounding
from .._sensitivity.tipping import TippingPoint, find_tipping
from .._sensitivity.worst_case import WorstCase, bound_gain
from .estimates import EstimatesFront


@dataclass(frozen=True, eq=False, repr=False)
class _Report(Displayed):
    """A sensitivity analysis is no better than the overlap beneath it, and says so."""

    _poor_overlap: bool

    def _flagged(self, summary: Summary) -> Summary:
        return with_overlap_alert(summary) if self._poor_overlap else summary


@dataclass(frozen=True, eq=False, repr=False)
class SensitivityReport(_Report, Sensitivity):
    __doc__ = Sensitivity.__doc__

    def summary(self) -> Summary:
        return self._flagged(summaries.concept_summary(self))

    def plot(self, ax: Any = None, term: str | None = None) -> Any:
        """A term against the one parameter that varies, or its contours over the first two."""
        return plots.plot_concept(self, term, ax)


@dataclass(frozen=True, eq=False, repr=False)
class TippingPointReport(_Report, TippingPoint):
    __doc__ = TippingPoint.__doc__

    def summary(self) -> Summary:
        return self._flagged(summaries.tipping_summary(self))

    def plot(self, ax: Any = None) -> Any:
        """The first term against the parameter, with its tipping points."""
        return plots.plot_tipping(self, ax)


@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseReport(_Report, WorstCase):
    __doc__ = WorstCase.__doc__

    def summary(self) -> Summary:
        return self._flagged(summaries.worst_case_summary(self))

    def plot(self, ax: Any = None) -> Any:
        """The worst-case gain against gamma."""
        return plots.plot_worst_case(self, ax)


@dataclass(frozen=True, eq=False, repr=False)
class ConfoundingReport(_Report, Confounding):
    __doc__ = Confounding.__doc__

    def summary(self) -> Summary:
        return self._flagged(summaries.confounding_summary(self))

    def plot(self, ax: Any = None) -> Any:
        """Contours of the bound nearest to zero, with the benchmarks."""
        return plots.plot_confounding(self, ax)


class SensitivityFront(EstimatesFront):
    def sensitivity(
        self,
        scale0: Any = 1,
        scale1: Any = 1,
        shift0: Any = 0,
        shift1: Any = 0,
        relearn: bool = False,
        *,
        link: str = "identity",
        psi: Any = None,
        alpha: float = 0.05,
    ) -> SensitivityReport:
        """Every term, if the target's mean outcome in arm a is scale_a * mu_a(x) + shift_a.

        Each parameter is a number or a list, and the grid is their product. Nothing is refitted.
        `link="logit"` scales and shifts the log-odds of a 0/1 outcome. `psi`, a function or a pair
        of them (control, treated), is applied to mu first. Those two forms are not doubly robust:
        they need a right outcome model. `relearn` searches for the policy again at each point.
        """
        family = ShiftFamily.of(self._evaluator, link, psi)
        grid = {"scale0": scale0, "scale1": scale1, "shift0": shift0, "shift1": shift1}
        found = analyse_shift(family, self._study.trainer, self._decision, grid, relearn, alpha)
        return SensitivityReport(**vars(found), _poor_overlap=self._poor_overlap)

    def tipping_point(
        self,
        parameter: str = "shift1",
        term: str | None = None,
        *,
        link: str = "identity",
        alpha: float = 0.05,
    ) -> TippingPointReport:
        """The value of one parameter of `sensitivity` at which each gain, and `ate`, is zero."""
        family = ShiftFamily.of(self._evaluator, link)
        found = find_tipping(family, self._queries, parameter, term, alpha)
        return TippingPointReport(**vars(found), _poor_overlap=self._poor_overlap)

    def worst_case(self, gamma: Any, baseline: Any = 0, *, alpha: float = 0.05) -> WorstCaseReport:
        """The least gain over a baseline rule if, at every x, the effect moves by at most `gamma`.

        `gamma` is a number or a list, in the outcome's units. For a learned policy, its class is
        also searched for the robust policy, whose worst case is best.
        """
        decision, rival = self._require_policy("worst_case"), fixed_decision(self._sample, baseline)
        found = bound_gain(self._study.trainer, decision, gamma, rival, alpha)
        return WorstCaseReport(**vars(found), _poor_overlap=self._poor_overlap)

    def confounding(
        self,
        cf_y: Any = 0.03,
        cf_d: Any = 0.03,
        rho: float = 1.0,
        *,
        term: str = "ate",
        benchmark: str | Sequence[str | Sequence[str]] = (),
        alpha: float = 0.05,
    ) -> ConfoundingReport:
        """Bounds on a term's SE estimate when a variable is missing from all the models.

        The variable explains a share `cf_y` of the outcome's residual variance and a share `cf_d`
        of the variation in the weights, and `rho` is the correlation of the two omissions (1 is the
        worst). Each `benchmark`, a covariate or a list of them, costs one refit without it.
        """
        found = bound_confounding(
            self._evaluator,
            self._queries,
            self._study.without,
            term=term,
            cf_y=cf_y,
            cf_d=cf_d,
            rho=rho,
            benchmark=benchmark,
            alpha=alpha,
        )
        return ConfoundingReport(**vars(found), _poor_overlap=self._poor_overlap)

"""The sensitivity analyses that results offer."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._analyses.sensitivity.concept_shift import SensitivityReport, analyse_shift
from .._analyses.sensitivity.confounding import ConfoundingReport, bound_confounding
from .._analyses.sensitivity.shifts import ShiftFamily, leading_term
from .._analyses.sensitivity.tipping_point import TippingPointReport, find_tipping
from .._analyses.sensitivity.worst_case import WorstCaseReport, bound_gain
from .._exceptions import DataError
from .._inference.decision import fixed_decision
from .._inference.terms import find_term
from .._types import Floats, Grid, Link, Rule
from .estimates import EstimateMethods, Learned


class SensitivityMethods(EstimateMethods[Learned]):
    def sensitivity(
        self,
        scale0: Grid = 1,
        scale1: Grid = 1,
        shift0: Grid = 0,
        shift1: Grid = 0,
        relearn: bool = False,
        *,
        scale: Mapping[Any, Grid] | None = None,
        shift: Mapping[Any, Grid] | None = None,
        link: Link = "identity",
        psi: Callable[[Floats], Floats] | Sequence[Callable[[Floats], Floats]] | None = None,
        alpha: float = 0.05,
    ) -> SensitivityReport:
        """Every term, if the target's mean outcome in arm a is scale_a * mu_a(x) + shift_a.

        Nothing is refitted. Each parameter is a number or a list, and the grid is their product.

        Parameters
        ----------
        scale0, shift0 : float or list
            The control arm's scale and shift.
        scale1, shift1 : float or list
            The treated arm's. With more arms, all but the control share them.
        relearn : bool
            Search for the policy again at each point.
        scale, shift : dict, optional
            Parameters for single arms, by their labels. The frame calls them `scale[label]` and
            `shift[label]`.
        link : {"identity", "logit"}
            "logit" scales and shifts the log-odds of a 0/1 outcome. It is not doubly robust: it
            needs a right outcome model.
        psi : function, or one for each arm, optional
            Applied to mu first. It is not doubly robust either.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        SensitivityReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> res.sensitivity(scale1=[0.8, 0.9, 1]).frame.query("term == 'ate'").shape
        (3, 9)
        """
        grid = {"scale0": scale0, "scale1": scale1, "shift0": shift0, "shift1": shift1}
        arms = self._sample.arms
        for kind, by_label in (("scale", scale), ("shift", shift)):
            if not isinstance(by_label, Mapping | None):
                raise DataError(f"{kind} must be a dict by arm. Or use {kind}0 and {kind}1.")
            for arm, values in arms.by_position(by_label or {}, kind).items():
                grid[f"{kind}[{arms.names[arm]}]"] = values
        family = ShiftFamily.of(self._evaluator, grid, link, psi)
        leading = functools.partial(leading_term, self._answer, alpha)
        found = analyse_shift(
            family,
            self._fitted.trainer,
            self._decision,
            grid,
            relearn,
            alpha,
            leading,
        )
        return SensitivityReport(found, *self._cautions.heading)

    def tipping_point(
        self,
        parameter: str = "shift1",
        term: str | None = None,
        *,
        link: Link = "identity",
        alpha: float = 0.05,
    ) -> TippingPointReport:
        """The value of one parameter of `sensitivity` at which each gain and effect is zero.

        Parameters
        ----------
        parameter : str
            "scale0", "scale1", "shift0" or "shift1", or one arm's own, as in "shift[label]".
        term : str, optional
            One gain or effect, in place of all.
        link : {"identity", "logit"}
            The scale on which the parameter acts.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        TippingPointReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> res.tipping_point().frame["estimate_zero"].round(2).tolist()
        [-0.36]
        """
        family = ShiftFamily.of(self._evaluator, [str(parameter)], link)
        leading = functools.partial(leading_term, self._answer, alpha)
        found = find_tipping(family, self._found.terms, parameter, term, alpha, leading)
        return TippingPointReport(found, *self._cautions.heading)

    def worst_case(
        self, gamma: Grid, baseline: Rule = 0, *, alpha: float = 0.05
    ) -> WorstCaseReport:
        """The least gain over a baseline rule if, at every x, the effect moves by at most `gamma`.

        For a learned policy, its class is also searched for the robust policy, whose worst case is
        best.

        Parameters
        ----------
        gamma : float or list
            The most by which the difference between any two arms moves, in the outcome's units.
        baseline : rule
            What the policy is compared with. With more than two arms, 0 is the control unless an
            arm has that label.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        WorstCaseReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
        >>> res.worst_case([0.1, 0.2]).breakdown > 0.2
        True
        """
        decision, arms = self._require_policy("worst_case"), self._sample.arms
        if arms.many and isinstance(baseline, int) and baseline == 0 and arms.position(0) is None:
            baseline = arms.labels[0]
        rival = fixed_decision(self._sample, baseline)
        found = bound_gain(self._fitted.trainer, decision, gamma, rival, alpha)
        return WorstCaseReport(found, *self._cautions.heading)

    def confounding(
        self,
        cf_y: Grid = 0.03,
        cf_d: Grid = 0.03,
        rho: float = 1.0,
        *,
        term: str = "ate",
        benchmark: str | Sequence[str | Sequence[str]] = (),
        alpha: float = 0.05,
    ) -> ConfoundingReport:
        """Bounds on a term's SE estimate when a variable is missing from all the models.

        Parameters
        ----------
        cf_y : float or list
            The share of the outcome's residual variance that the variable explains.
        cf_d : float or list
            The share of the variation in the weights that it explains.
        rho : float
            The correlation of the two omissions. 1 is the worst.
        term : str
            The term to bound. With more than two arms, "ate" is the first of the effects.
        benchmark : str or list
            Covariates, or lists of them, whose strength is shown for comparison. Each costs one
            refit without it.
        alpha : float
            One less the coverage of the one-sided limits.

        Returns
        -------
        ConfoundingReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> list(res.confounding(benchmark="x3").benchmarks.index)
        ['x3']
        """
        found = bound_confounding(
            self._evaluator,
            find_term(self._found.terms, term),
            self._fitted.without,
            cf_y=cf_y,
            cf_d=cf_d,
            rho=rho,
            benchmark=benchmark,
            alpha=alpha,
        )
        return ConfoundingReport(found, *self._cautions.heading)

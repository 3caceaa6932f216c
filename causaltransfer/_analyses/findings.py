"""All that one analysis found. Each part is worked out once, when it is first needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._data.tables import Tables
from .._estimator.sample import Sample
from .._exceptions import OverlapWarning, warn
from .._inference.decision import Decision, rule_notes
from .._inference.estimate import Estimate, Estimates
from .._inference.evaluator import Evaluator
from .._inference.narrow import narrow_notes
from .._inference.query import Query
from .._inference.terms import TermsByName, main_terms, queries_of
from .._notes import Note, Severity, issue
from .._parallel import one_thread
from .._policies.custom import as_policy_class
from .._types import Floats
from .bound import generalization_bound
from .models import performance
from .overlap import OverlapReport, overlap_alert
from .pipeline import FittedSample, fit_sample
from .ratios import estimate_ratios
from .rivals import Advice, advise
from .robustness import LEVEL, RobustnessReport, check_robustness
from .subgroups import group_sizes, leaf_groups, unsupported_leaf

_MOST_ROWS, _MOST_UNITS = 200_000, 5_000


@dataclass(frozen=True, eq=False)
class Findings:
    fitted: FittedSample
    decision: Decision | None
    terms: TermsByName
    estimates: Estimates
    _parent: Findings | None = None
    """Those whose checks of the models these share."""
    _ratios: dict[float, pd.DataFrame] = field(default_factory=dict)

    @property
    def evaluator(self) -> Evaluator:
        return self.fitted.evaluator

    @property
    def sample(self) -> Sample:
        return self.evaluator.sample

    @property
    def overlap(self) -> OverlapReport:
        return self.fitted.overlap

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that `transport` would need to find the same."""
        policy = None if self.decision is None else self.decision.given
        return vars(self.evaluator.arguments) | {"policy": policy}

    @cached_property
    def own_notes(self) -> tuple[Note, ...]:
        """On the policy and the estimates."""
        of_policy = [] if self.decision is None else _policy_notes(self, self.decision)
        return *of_policy, *self.estimates.notes

    @property
    def notes(self) -> list[Note]:
        """The summary's, with the remarks last. It warns of narrow intervals under their table."""
        notes = (*self.fitted.notes, *self.own_notes)
        return sorted(notes, key=lambda note: note.severity is Severity.REMARK)

    @property
    def arm_terms(self) -> list[str]:
        return [name for name, term in self.terms.items() if not term.of_policy]

    @cached_property
    def checked(self) -> Estimates:
        """`estimates`, with the robust ones beside them."""
        return self.evaluator.checked(queries_of(self.terms), self.estimates)

    @cached_property
    def robust(self) -> Estimates | None:
        """The terms under the robust covariance, which Direct and IPW with learners lack."""
        evaluator = self.evaluator
        if self.estimates.cov_type != "bootstrap":
            return self.checked.robust or self.estimates
        if evaluator.estimator != "se" and evaluator.plan.has_learner(evaluator.estimator):
            return None
        return evaluator.estimate(queries_of(self.terms), "robust").without_influence()

    def table(self, alpha: float) -> pd.DataFrame:
        """The terms as they are printed. See `Estimates.table`."""
        return self.checked.table(list(self.terms), alpha)

    def too_narrow(self, names: Sequence[str], alpha: float = 0.05) -> list[Note]:
        """A note on the flagged ones of some terms. Poor overlap has a graver warning already."""
        if not names:
            return []
        table = pd.DataFrame(self.checked.flagged_interval(alpha), list(self.terms))
        notes = narrow_notes(table.loc[list(names)])
        return (
            [replace(n, severity=Severity.REMARK) for n in notes]
            if self.overlap.concerns
            else notes
        )

    @property
    def checked_at_once(self) -> list[str]:
        """The terms whose intervals the call itself checks: the arms', in a small study.

        A larger call does not wait for the robust covariance. The other terms are checked when
        their intervals are asked for.
        """
        sample = self.sample
        small = sample.n <= _MOST_ROWS and sample.design.units(sample.source) <= _MOST_UNITS
        return self.arm_terms if small and not self.overlap.concerns else []

    @property
    def narrow_notes(self) -> list[Note]:
        """On the arms' terms, and then on the policy's."""
        of_policy = [name for name in self.terms if name not in self.arm_terms]
        return self.too_narrow(self.arm_terms) + self.too_narrow(of_policy)

    @cached_property
    def robustness(self) -> RobustnessReport:
        if self._parent is not None:
            return self._parent.robustness
        return check_robustness(self.evaluator, self.decision, self.overlap, with_std_errs=False)

    @property
    def failed_checks(self) -> list[str]:
        """Any of "outcome" and "weights"."""
        return [name for name, p in self.robustness.tests["pvalue"].items() if p < LEVEL]

    @property
    def discredited(self) -> bool:
        """Whether no estimate is left to rest on."""
        return bool(self.overlap.concerns) or self.robustness._leaves_nothing

    def advice(self, alpha: float, favourite: Floats | None = None) -> Advice:
        return advise(self.sample, self.decision, self.terms, self._trusted, alpha, favourite)

    def about(self, decision: Decision | None) -> Findings:
        """The findings for another decision, on the same nuisances and checks."""
        return findings_of(self.fitted, decision, self)

    @property
    def trusted_estimator(self) -> str:
        """Once a check fails, only SE is left."""
        estimator = self.evaluator.estimator
        return "se" if estimator == "se" or self.failed_checks else estimator

    def cautious_estimate(self, query: Query) -> Estimate:
        """Under whichever of the errors that the Answer goes by gives the wider interval."""
        kinds = (each.cov_type for each in self._trusted)
        found = [self.evaluator.estimate([query], kind, quiet=True).single() for kind in kinds]
        return max(found, key=lambda each: each.conf_int()[1] - each.value)

    @cached_property
    def _trusted(self) -> list[Estimates]:
        """The terms by the `trusted_estimator`, also with an error that needs one side right."""
        evaluator = self.evaluator
        if evaluator.estimator == self.trusted_estimator:
            return [self.estimates] if self.robust is None else [self.estimates, self.robust]
        queries = queries_of(main_terms(self.sample.arms, self.decision, "se"))
        kinds = dict.fromkeys([evaluator.cov_type("se"), "robust"])
        return [evaluator.estimate(queries, kind, quiet=True) for kind in kinds]

    def ratios(self, alpha: float) -> pd.DataFrame:
        if alpha not in self._ratios:
            self._ratios[alpha] = estimate_ratios(self.evaluator, alpha)
        return self._ratios[alpha]

    @cached_property
    def performance(self) -> pd.DataFrame | None:
        """Only under cross-fitting, since a model's fit to its own rows says little."""
        plan, fits = self.evaluator.plan, self.evaluator.fits
        return None if fits[0].folds is None else performance(plan, fits)

    @cached_property
    def leaves(self) -> pd.DataFrame:
        """Each leaf's share, source rows by arm and, as `treat`, its arm."""
        assert self.decision is not None
        rows, arms = leaf_groups(self.sample, self.decision)
        return group_sizes(self.sample, rows).assign(treat=arms)

    @cached_property
    def in_sample(self) -> tuple[float, Floats]:
        """The policy's value on the rows that it was learned from, and each arm's."""
        assert self.decision is not None
        rewards = self.evaluator.reward_table() / self.sample.mass.sum()
        return float(np.einsum("ij,ij->", rewards, self.decision.picks)), rewards.sum(axis=0)

    @cached_property
    def bound(self) -> float:
        return generalization_bound(self.evaluator, self.decision, eta=0.05)


@one_thread()
def analyse(tables: Tables, arguments: Arguments) -> Findings:
    """The whole run: fit the nuisances, then learn or apply the policy."""
    fitted = fit_sample(tables, arguments)
    issue(fitted.notes)
    if fitted.overlap.concerns:
        warn(overlap_alert(fitted.overlap), OverlapWarning)
    return with_policy(fitted, arguments.policy)


@one_thread()
def with_policy(fitted: FittedSample, policy: Any) -> Findings:
    found = findings_of(fitted, decision_of(fitted, policy))
    issue([*found.own_notes, *found.too_narrow(found.checked_at_once)])
    return found


def decision_of(fitted: FittedSample, policy: Any) -> Decision | None:
    """Learn a class, or apply a rule."""
    if (policy_class := as_policy_class(policy)) is not None:
        return fitted.trainer.learn(policy_class)
    return None if policy is None else fitted.trainer.apply(policy)


def findings_of(
    fitted: FittedSample, decision: Decision | None, parent: Findings | None = None
) -> Findings:
    evaluator = fitted.evaluator
    terms = main_terms(evaluator.sample.arms, decision, evaluator.estimator)
    estimates = evaluator.estimate(queries_of(terms), quiet=True).without_influence()
    return Findings(fitted, decision, terms, estimates, parent)


def _policy_notes(found: Findings, decision: Decision) -> list[Note]:
    sample = found.sample
    notes = rule_notes(sample, decision)
    notes += sample.population.policy_notes([*decision.columns, *decision.reads])
    if decision.optimistic:
        text = (
            "This rule was learned on these outcomes, so its value and gains are in-sample and "
            "optimistic. Pass its class as the policy to get the honest value."
        )
        notes.append(Note("optimistic_rule", text, Severity.WARNING))
    if decision.policy is None or decision.policy_class is None:
        return notes
    notes += [Note("search", text, Severity.WARNING) for text in decision.policy.notes()]
    if (leaf := unsupported_leaf(sample, found.leaves)) is not None:
        text = (
            f"The decision for {leaf!r} rests on extrapolation alone: an arm has no source rows "
            "there. For a tree, min_arm= forbids such leaves."
        )
        notes.append(Note("unsupported_leaf", text, Severity.WARNING))
    return notes

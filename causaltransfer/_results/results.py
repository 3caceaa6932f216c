"""What `transport` returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import Options, check_arguments
from .._data.rows import Tables
from .._diagnostics import groups
from .._errors import DataError, OverlapWarning, check_choice, warn
from .._inference.decision import Decision, rule_cautions, term_queries
from .._inference.estimate import Estimate, with_interval
from .._inference.query import Query
from .._nuisance.plan import ROLES
from .._parallel import one_thread
from .._pipeline import Study, run_study
from .._policies.base import PolicyClass
from .._report.render.document import Displayed, Summary
from .._report.sections.summary import Findings, overlap_alert, summarize
from .._rewards.carrying import ESTIMATORS
from .plots import PlotsFront
from .sensitivity import SensitivityFront


class TransportResults(Displayed, PlotsFront, SensitivityFront):
    """The estimates, the policy and the checks of one call to `transport`. Read-only.

    The terms are `treat_none`, `treat_all` and their difference `ate` and, with a policy, `policy`,
    `gain_vs_none` and `gain_vs_all`. All are on the outcome's own scale and net of any cost.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError("Results are read-only. Use refit() or learn().")

    @classmethod
    def _run(cls, tables: Tables, options: Options) -> TransportResults:
        with one_thread():
            study = run_study(tables, options)
            for caution in study.cautions:
                warn(caution)
            if study.overlap.concerns:
                warn(overlap_alert(study.overlap), OverlapWarning)
            return cls._with_policy(study, options.policy)

    @classmethod
    def _with_policy(cls, study: Study, policy: Any) -> TransportResults:
        evaluator, decision, cautions = study.evaluator, None, list[str]()
        if isinstance(policy, PolicyClass):
            decision = study.trainer.learn(policy)
        elif policy is not None:
            decision = study.trainer.apply(policy)
        if decision is not None:
            cautions += _policy_cautions(study, decision)
        queries = term_queries(decision, evaluator.estimator)
        estimates = evaluator.estimate(list(queries.values()), quiet=True)
        cautions += estimates.cautions
        for caution in cautions:
            warn(caution)
        return cls(study, decision, estimates, tuple(cautions))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know: dropped rows, terms left out, and every other warning."""
        return (*self._study.cautions, *self._cautions, *self._study.notes)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The whole answer: estimates, policy, honest value, checks, overlap and notes."""
        evaluator, decision, queries = self._evaluator, self._decision, self._queries
        sandwich = leaves = in_sample = bound = None
        if self.cov_type == "eif" and not evaluator.plan.is_learner(*ROLES):
            second = evaluator.estimate(list(queries.values()), "sandwich")
            sandwich = pd.Series(second.std_err, list(queries))
        if decision is not None:
            rows, actions = groups.leaves(self._sample, decision)
            leaves = groups.group_sizes(self._sample, rows).assign(treat=actions)
            if decision.policy_class is not None:
                value = Query.value(decision.treat, evaluator.estimator)
                in_sample = float(evaluator.estimate([value], "eif").values[0])
                bound = self.generalization_bound()
        findings = Findings(
            evaluator=evaluator,
            alpha=alpha,
            terms=self.summary_frame(alpha),
            sandwich=sandwich,
            decision=decision,
            leaves=leaves,
            in_sample=in_sample,
            bound=bound,
            performance=None if evaluator.fits[0].labels is None else self.performance(),
            robustness=self.robustness(),
            overlap=self._study.overlap,
            balance=self.balance(),
            restricted=bool(self._study.options.restrict),
            notes=self.notes,
        )
        return summarize(findings)

    def evaluate(self, rule: Any, estimator: str | None = None) -> Estimate:
        """The value of a rule that was chosen without these outcomes.

        A rule is 0, 1, a condition, a function of the table, a fitted policy, or a value in [0, 1]
        for each row. The value of the policy learned here is marked as optimistic.
        """
        return self._value(estimator, rule)

    def compare(self, rule: Any, other: Any, estimator: str | None = None) -> Estimate:
        """The value of `rule` less that of `other`, with the error of the difference."""
        return self._value(estimator, rule, other)

    def _value(self, estimator: str | None, *rules: Any) -> Estimate:
        estimator = self._evaluator.estimator if estimator is None else estimator
        check_choice("estimator", estimator, ESTIMATORS)
        if any(rule is None for rule in rules):
            raise DataError("The rule is None. Give 0, 1, a condition, a function or a policy.")
        decisions = [self._study.trainer.apply(rule) for rule in rules]
        for decision in decisions:
            for caution in rule_cautions(self._sample, decision):
                warn(caution)
        treats = [decision.treat for decision in decisions]
        query = Query.value(treats[0], estimator)
        if len(treats) == 2:
            query = Query.gain(treats[0], treats[1], estimator)
        optimistic = any(decision.optimistic for decision in decisions)
        return self._evaluator.estimate([query]).single(optimistic=optimistic)

    def learn(self, policy_class: Any) -> TransportResults:
        """New results for another policy class, or for a rule, on the same nuisances and blocks."""
        with one_thread():
            return self._with_policy(self._study, policy_class)

    def compare_classes(
        self, classes: Sequence[PolicyClass] | Mapping[str, PolicyClass], alpha: float = 0.05
    ) -> pd.DataFrame:
        """The honest value of each policy class on the same blocks, and its gap to the first.

        `vs_first` is a paired difference, with its own error. Choosing the top row of many makes
        that row's value optimistic again, though far less than an in-sample one.
        """
        classes = [classes] if isinstance(classes, PolicyClass) else classes
        named = classes if isinstance(classes, Mapping) else {_name(each): each for each in classes}
        if not named or not all(isinstance(each, PolicyClass) for each in named.values()):
            raise DataError("classes must be a list or a dict such as [Tree(), Logistic()].")
        if len(named) < len(classes):
            raise DataError("Two of the classes have one name. Pass a dict that names each.")
        decisions = [self._study.trainer.learn(each, always_honest=True) for each in named.values()]
        values = [term_queries(each, "se")["policy"] for each in decisions]
        first = values[0].picks[1]
        gaps = [Query.gain(value.picks[1], first, "se", value.rows) for value in values]
        found, k = self._evaluator.estimate(values + gaps), len(values)
        columns = with_interval(found.values[:k], found.std_err[:k], alpha)
        columns |= {"vs_first": found.values[k:], "vs_first_std_err": found.std_err[k:]}
        shares = [np.average(each.treat, weights=self._sample.mass) for each in decisions]
        return pd.DataFrame(columns, index=list(named)).assign(share_treated=shares)

    def refit(self, **changes: Any) -> TransportResults:
        """Run `transport` again with some of its arguments changed."""
        check_arguments(changes)
        tables = self._study.tables
        if "data" in changes or "target" in changes:
            data, target = tables.originals()
            tables = Tables.of(changes.pop("data", data), changes.pop("target", target))
        changes.setdefault("policy", None if self._decision is None else self._decision.given)
        return self._run(tables, dataclasses.replace(self._study.options, **changes))


def _name(policy_class: Any) -> str:
    return policy_class.title() if isinstance(policy_class, PolicyClass) else str(policy_class)


def _policy_cautions(study: Study, decision: Decision) -> list[str]:
    cautions = rule_cautions(study.evaluator.sample, decision)
    if decision.optimistic:
        cautions.append(
            "This rule was learned on these outcomes, so its value and gains are in-sample and "
            "optimistic. Pass its class as the policy to get the honest value."
        )
    if decision.policy is None or decision.policy_class is None:
        return cautions
    cautions += decision.policy.notes()
    leaves, _ = groups.leaves(study.evaluator.sample, decision)
    sizes = groups.group_sizes(study.evaluator.sample, leaves)
    bare = sizes[(sizes["share"] > 0) & (sizes[["n_control", "n_treated"]].min(axis=1) == 0)]
    if len(bare):
        cautions.append(
            f"The decision for {bare.index[0]!r} rests on extrapolation alone: an arm has no "
            "source rows there. For a tree, min_arm= forbids such leaves."
        )
    return cautions

"""What `transport` returns."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar, overload

import numpy as np
import pandas as pd

from .._analyses.findings import analyse, with_policy
from .._arguments import Arguments, check_arguments
from .._data.tables import Tables
from .._estimator.rewards import ESTIMATORS
from .._exceptions import DataError, check_choice
from .._inference.decision import rule_notes
from .._inference.estimate import Estimate
from .._inference.query import Query
from .._inference.terms import main_terms
from .._notes import issue
from .._policies.base import PolicyClass
from .._policies.custom import as_policy_class
from .._report.document import Displayed
from .._types import Estimator, FitsPolicies, Rule
from .estimates import Learned
from .report import ReportMethods
from .sensitivity import SensitivityMethods

Other = TypeVar("Other")


class TransportResults(
    ReportMethods[Learned],
    SensitivityMethods[Learned],
    Displayed,
):
    """The estimates, the policy and the checks of one call to `transport`. Read-only.

    The terms are `treat_none`, `treat_all` and their difference `ate` and, with a policy, `policy`,
    `gain_vs_none` and `gain_vs_all`. Under a budget or a spending limit, `gain_vs_lottery` follows.
    With more than two arms they are `all[L]`, `ate[L]`, `policy` and `gain_vs[L]` for the labels L.
    All are on the outcome's own scale and net of any cost.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
    >>> list(res.params.index)
    ['treat_none', 'treat_all', 'ate']
    """

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError("Results are read-only. Use refit() or learn().")

    def evaluate(self, rule: Rule, estimator: Estimator | None = None) -> Estimate:
        """The value of a rule that was chosen without these outcomes.

        The value of the policy learned here is marked as optimistic.

        Parameters
        ----------
        rule : rule
            0, 1, a condition, a function of the table, a fitted policy, or a chance of treatment
            for each row. With more than two arms: one label, a label for each row, a function that
            gives those, a fitted policy, or a frame with each arm's chance.
        estimator : {"se", "direct", "ipw"}, optional
            The default is that of the analysis.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> round(res.evaluate("x1 > 0").value, 2)
        2.05
        """
        return self._value(estimator, rule)

    def compare(self, rule: Rule, other: Rule, estimator: Estimator | None = None) -> Estimate:
        """The value of `rule` less that of `other`, with the error of the difference.

        Parameters
        ----------
        rule, other : rule
            As for `evaluate`.
        estimator : {"se", "direct", "ipw"}, optional
            The default is that of the analysis.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> round(res.compare("x1 > 0", 1).value, 2)
        0.2
        """
        return self._value(estimator, rule, other)

    def _value(self, estimator: str | None, *rules: Any) -> Estimate:
        estimator = self._evaluator.estimator if estimator is None else estimator
        check_choice("estimator", estimator, ESTIMATORS)
        if any(rule is None for rule in rules):
            raise DataError("The rule is None. Give 0, 1, a condition, a function or a policy.")
        decisions = [self._fitted.trainer.apply(rule) for rule in rules]
        for decision in decisions:
            issue(rule_notes(self._sample, decision))
        query = Query(decisions[0].picks, estimator)
        for other in decisions[1:]:
            query = query.over(other.picks)
        optimistic = any(decision.optimistic for decision in decisions)
        return self._evaluator.report([query]).single(optimistic=optimistic)

    @overload
    def learn(self, policy_class: FitsPolicies[Other]) -> TransportResults[Other]: ...

    @overload
    def learn(self, policy_class: Rule | None) -> TransportResults[Any]: ...

    def learn(self, policy_class: Any) -> TransportResults[Any]:
        """New results for another policy class, or for a rule, on the same nuisances and blocks.

        Parameters
        ----------
        policy_class : policy class, rule or None
            As the `policy` of `transport`.

        Returns
        -------
        TransportResults

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> res.learn(ct.Threshold()).policy.depth
        1
        """
        return TransportResults(with_policy(self._fitted, policy_class))

    def compare_classes(
        self,
        classes: Sequence[FitsPolicies[Any]] | Mapping[str, FitsPolicies[Any]],
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The honest value of each policy class on the same blocks, and its gap to the first.

        Choosing the top row of many makes that row's value optimistic again, though far less than
        an in-sample one.

        Parameters
        ----------
        classes : list or dict
            Policy classes. A dict's keys name them.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        DataFrame
            Each class's interval, the paired difference `vs_first` with its own error, and
            `share_treated`.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> list(res.compare_classes([ct.Tree(), ct.Threshold()]).index)
        ['tree of depth 2', 'threshold rule']
        """
        named = _named_classes(classes)
        decisions = [self._fitted.trainer.learn(each, honest=True) for each in named.values()]
        values = [main_terms(self._sample.arms, each, "se")["policy"].query for each in decisions]
        gaps = [self._fitted.trainer.gap(d.held_out, decisions[0].held_out) for d in decisions]
        found, k = self._evaluator.report(values + gaps), len(values)
        columns = {name: column[:k] for name, column in found.flagged_interval(alpha).items()}
        columns |= {"vs_first": found.values[k:], "vs_first_std_err": found.std_err[k:]}
        shares = [np.average(each.treat, weights=self._sample.mass) for each in decisions]
        table = pd.DataFrame(columns, index=list(named)).assign(share_treated=shares)
        return self._cautions.hand_over(table)

    def refit(self, **changes: Any) -> TransportResults[Learned]:
        """Run `transport` again with some of its arguments changed.

        Parameters
        ----------
        **changes
            Any arguments of `transport`, the tables included.

        Returns
        -------
        TransportResults

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> res.refit(estimator="ipw").cov_type
        'sandwich'
        """
        check_arguments(changes)
        tables = self._fitted.tables
        if "data" in changes or "target" in changes:
            data, target = tables.originals()
            tables = Tables.of(changes.pop("data", data), changes.pop("target", target))
        return TransportResults(analyse(tables, Arguments(**self._found.arguments | changes)))


def _named_classes(classes: Any) -> dict[str, PolicyClass]:
    classes = classes if pd.api.types.is_list_like(classes) else [classes]
    given = list(classes.values() if isinstance(classes, Mapping) else classes)
    found = [each for each in map(as_policy_class, given) if each is not None]
    if not given or len(found) < len(given):
        raise DataError("classes must be a list or a dict such as [Tree(), Logistic()].")
    names = list(classes) if isinstance(classes, Mapping) else [each.title() for each in found]
    if len(set(names)) < len(names):
        raise DataError("Two of the classes have one name. Pass a dict that names each.")
    return dict(zip(names, found, strict=True))

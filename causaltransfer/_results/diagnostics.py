"""The checks and breakdowns that results offer."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._diagnostics import curves, groups
from .._diagnostics.balance import measure_balance
from .._diagnostics.bound import generalization_bound
from .._diagnostics.overlap import Overlap
from .._diagnostics.robustness import Robustness, check_robustness
from .._errors import DataError
from .._nuisance.performance import performance
from .._policies.tree.classes import Tree
from .._report.render.document import Displayed, Summary
from .._report.sections.checks import overlap_blocks, robustness_blocks
from .estimates import EstimateMethods
from .policy_type import Learned

BUDGETS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)


class OverlapReport(Displayed, Overlap):
    __doc__ = Overlap.__doc__

    def summary(self) -> Summary:
        return Summary("Overlap", overlap_blocks(self))


class RobustnessReport(Displayed, Robustness):
    __doc__ = Robustness.__doc__

    def summary(self) -> Summary:
        return Summary("Double-robustness checks", robustness_blocks(self))


class DiagnosticMethods(EstimateMethods[Learned]):
    def robustness(self) -> RobustnessReport:
        """Direct, IPW and SE side by side, and tests of the outcome model and of the weights."""
        found = check_robustness(self._evaluator, self._decision, self._fitted.overlap)
        return RobustnessReport(**vars(found))

    def overlap(self) -> OverlapReport:
        """The effective source size and the other diagnostics of the weights."""
        return OverlapReport(**copy.deepcopy(vars(self._fitted.overlap)))

    def balance(self) -> pd.DataFrame:
        """Standardized differences in each covariate and factor level.

        `sample_before` and `sample_after` compare the source with the population, before and after
        the sampling weights. `arm_before` and `arm_after` compare the treated with the controls,
        before and after the full weights.
        """
        return measure_balance(self._fitted.rewards)

    def performance(self) -> pd.DataFrame:
        """For each fitted nuisance: the `model`, what it `chosen`, its `r2` and its `auc`.

        The figures are out of fold under cross-fitting, as the column `out_of_fold` says.
        """
        return performance(self._evaluator.plan, self._evaluator.fits)

    def generalization_bound(self, eta: float = 0.05) -> float:
        """The paper's B(D0, D1, eta, Pi).

        It leaves out the bias and the target's sampling error, so it is not a confidence interval.
        """
        return generalization_bound(self._evaluator, self._decision, eta)

    def effects(self, by: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The effect of treatment, net of cost, in subgroups of the population.

        `by` is a column (a numeric one with many values is cut at its quartiles), a condition, or
        a list of conditions. The errors hold for groups that were chosen before seeing outcomes.
        """
        return groups.group_effects(self._evaluator, groups.subgroups(self._sample, by), alpha)

    def leaf_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effect of treatment in each leaf of the policy.

        A learned policy chose its leaves on these outcomes, so their effects are exaggerated. The
        column `basis` says so.
        """
        decision = self._require_policy("leaf_effects")
        leaves, actions = groups.leaves(self._sample, decision)
        if not leaves:
            raise DataError("A rule that treats by chance has no leaves. Use effects(by) instead.")
        searched = decision.optimistic or decision.policy_class is not None
        basis = "in-sample, optimistic" if searched else "given rule"
        table = groups.group_effects(self._evaluator, leaves, alpha)
        labels = self._sample.arms.policy_labels or (0, 1)
        given = [labels[arm] for arm in actions]
        table.insert(0, "treat", [label for label in given for _ in labels[1:]])
        return table.assign(basis=basis)

    def threshold_curve(self, feature: str, alpha: float = 0.05) -> pd.DataFrame:
        """The gain over treating no one from treating above, or at or below, each threshold.

        The intervals hold one at a time. The curve's peak is optimistic, like any in-sample best.
        """
        return curves.threshold_curve(self._evaluator, feature, alpha)

    def budget_curve(self, budgets: Sequence[float] = BUDGETS, alpha: float = 0.05) -> pd.DataFrame:
        """The honest gain over treating no one of the best tree under each budget."""
        searched = None if self._decision is None else self._decision.policy_class
        return curves.budget_curve(self._fitted.trainer, searched or Tree(), budgets, alpha)

"""The plots that results offer. Each takes `ax=` and returns the matplotlib axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._data.columns import is_factor
from .._diagnostics import groups
from .._diagnostics.overlap import density_ratio
from .._errors import DataError, check_choice
from .._inference.estimate import critical_value
from .._inference.terms import find_term
from .._policies.tree.fitted import TreePolicy
from .._report.plots import checks as plot_checks
from .._report.plots import policy as plot_policy
from .._report.sections.describe import POPULATION_WORDS, SHARE_WORDS
from .diagnostics import BUDGETS, DiagnosticMethods
from .policy_type import Learned


class PlotMethods(DiagnosticMethods[Learned]):
    def plot_tree(self, ax: Any = None) -> Any:
        """The fitted tree, with each leaf's share of the population and its source rows."""
        decision = self._require_policy("plot_tree")
        if not isinstance(decision.policy, TreePolicy):
            raise DataError("The policy is not a tree. Use plot_regions(), or learn(Tree()).")
        sizes = groups.group_sizes(self._sample, groups.leaves(self._sample, decision)[0])
        population = SHARE_WORDS[self._sample.population]
        return plot_policy.plot_tree(decision.policy.root, sizes, population, ax)

    def plot_regions(self, x: str | None = None, y: str | None = None, *, ax: Any = None) -> Any:
        """The population's rows over two columns, marked by the decision.

        The columns default to those that the policy uses. The regions are shaded when the policy
        uses no others.
        """
        decision, sample = self._require_policy("plot_regions"), self._sample
        spare = (n for n in dict.fromkeys([*decision.columns, *sample.table]) if n not in (x, y))
        names = [name for name in (x or next(spare, None), y or next(spare, None)) if name]
        if not names:
            raise DataError("There are no covariates to plot. Name two columns, x and y.")
        table, treat = sample.features(names)[sample.valued], decision.treat[sample.valued]
        flat = decision.columns and set(decision.columns) <= set(names)
        policy, words = decision.policy if flat else None, POPULATION_WORDS[sample.population]
        return plot_policy.plot_regions(table, treat, policy, words, ax)

    def plot_threshold(
        self, feature: str | None = None, alpha: float = 0.05, *, ax: Any = None
    ) -> Any:
        """`threshold_curve`, by default for the first numeric column that the policy uses."""
        sample = self._sample
        if feature is None:
            used = [] if self._decision is None else self._decision.columns
            table = sample.features(dict.fromkeys([*used, *sample.table]))
            feature = next((name for name in table if not is_factor(table[name])), None)
        if feature is None:
            raise DataError("No covariate is numeric. Name a numeric column, or use effects().")
        curve = self.threshold_curve(feature, alpha)
        return plot_checks.plot_threshold(curve, feature, sample.outcome.name, alpha, ax)

    def plot_budget(
        self, budgets: Sequence[float] = BUDGETS, alpha: float = 0.05, *, ax: Any = None
    ) -> Any:
        """`budget_curve`, which searches again for each budget."""
        curve = self.budget_curve(budgets, alpha)
        return plot_checks.plot_budget(curve, self._sample.outcome.name, alpha, ax)

    def plot_estimators(self, term: str = "ate", alpha: float = 0.05, *, ax: Any = None) -> Any:
        """The Direct, IPW and SE intervals for one term."""
        found = self.robustness()
        shown = find_term({name: self._terms[name] for name in found.estimates.index}, term)
        margin = critical_value(alpha)
        return plot_checks.plot_estimators(found, shown, margin, alpha, self._sample, ax)

    def plot_overlap(self, ax: Any = None) -> Any:
        """The density ratio in each sample. Target rows far to the right have few like them."""
        rewards, ess = self._fitted.rewards, self._fitted.overlap.ess
        ratio, propensity = density_ratio(rewards), rewards.predictions["propensity"]
        return plot_checks.plot_overlap(self._sample, ratio, propensity, ess, ax)

    def plot_balance(self, between: str | None = None, *, ax: Any = None) -> Any:
        """`balance`, between "sample" (the default, where there is a target) or "arm"."""
        between = between or ("arm" if self._sample.population == "source" else "sample")
        check_choice("between", between, ("sample", "arm"))
        return plot_checks.plot_balance(self.balance(), between, ax)

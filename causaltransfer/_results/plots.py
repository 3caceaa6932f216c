"""The plots that results offer. Each takes `ax=` and returns the matplotlib axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from .._analyses.balance import plot_balance
from .._analyses.gain_curves import plot_budget, plot_threshold, threshold_curve
from .._analyses.overlap import plot_density_ratio, plot_propensity
from .._analyses.policy_plots import plot_regions, plot_tree
from .._analyses.robustness import plot_estimators
from .._analyses.survival_curves import plot_survival
from .._data.columns import is_factor
from .._exceptions import DataError, check_choice
from .._inference.terms import contrasts, find_term, main_terms
from .._policies.tree.fitted import TreePolicy
from .diagnostics import BUDGETS, DiagnosticMethods
from .estimates import Learned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlotMethods(DiagnosticMethods[Learned]):
    def plot_tree(self, ax: Axes | None = None) -> Axes:
        """The fitted tree, with each leaf's share and effect, and whether it is shown to help.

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
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g")
        >>> ax = res.plot_tree()
        """
        decision = self._require_policy("plot_tree")
        if not isinstance(decision.policy, TreePolicy):
            raise DataError("The policy is not a tree. Use plot_regions(), or learn(Tree()).")
        verdict = self._answer.verdict() or ""
        return plot_tree(self._sample, decision, self._leaf_effects(0.05), verdict, ax)

    def plot_regions(
        self, x: str | None = None, y: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """The population over one or two columns, marked by the decision.

        The regions are shaded when the policy uses no other columns.

        Parameters
        ----------
        x, y : str, optional
            The columns. They default to the first two that the policy uses.
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > x2")
        >>> ax = res.plot_regions()
        """
        decision, sample = self._require_policy("plot_regions"), self._sample
        spare = (name for name in decision.columns or sample.covariates if name not in (x, y))
        names = [name for name in (x or next(spare, None), y or next(spare, None)) if name]
        if not names:
            raise DataError("There are no covariates to plot. Name two columns, x and y.")
        return plot_regions(sample, decision, list(dict.fromkeys(names)), ax)

    def plot_threshold(
        self, feature: str | None = None, alpha: float = 0.05, *, ax: Axes | None = None
    ) -> Axes:
        """`threshold_curve`, beside a lottery that treats as many people.

        Parameters
        ----------
        feature : str, optional
            A numeric column. The default is the first that the policy uses.
        alpha : float
            One less the bands' coverage.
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
        >>> ax = res.plot_threshold("x1")
        """
        sample = self._sample
        if feature is None:
            used = [] if self._decision is None else self._decision.columns
            table = sample.features(dict.fromkeys([*used, *sample.covariates]))
            feature = next((name for name in table if not is_factor(table[name])), None)
        if feature is None:
            raise DataError("No covariate is numeric. Name a numeric column, or use effects().")
        curve = threshold_curve(self._evaluator, feature, alpha)
        self._cautions.warn()
        return plot_threshold(curve, self._average_effects, feature, sample, alpha, ax)

    def plot_budget(
        self, budgets: Sequence[float] = BUDGETS, alpha: float = 0.05, *, ax: Axes | None = None
    ) -> Axes:
        """`budget_curve`, beside a lottery that uses the whole budget.

        Parameters
        ----------
        budgets : list of float
            The largest shares to treat. The tree is searched again for each.
        alpha : float
            One less the band's coverage.
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy=ct.Threshold())
        >>> ax = res.plot_budget([0.25, 0.5])
        """
        curve = self._budget_curve(budgets, alpha)
        self._cautions.warn()
        return plot_budget(curve, self._average_effects, self._sample, alpha, ax)

    def plot_estimators(
        self, term: str = "ate", alpha: float = 0.05, *, ax: Axes | None = None
    ) -> Axes:
        """The Direct, IPW and SE intervals for one term.

        Parameters
        ----------
        term : str
            A row of `robustness().estimates`. With more than two arms, "ate" is the first effect.
        alpha : float
            One less the intervals' coverage.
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
        >>> ax = res.plot_estimators()
        """
        decision, arms = self._decision, self._sample.arms
        fixed = decision if decision is not None and decision.policy_class is None else None
        terms = {
            name: find_term(main_terms(arms, fixed, name), term) for name in ("direct", "ipw", "se")
        }
        return plot_estimators(self._evaluator, terms, alpha, ax)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """The density ratio in each sample or, with no target, the propensity in each arm.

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
        >>> ax = res.plot_overlap()
        """
        rewards, ess = self._fitted.rewards, self._fitted.overlap.ess
        if not self._sample.population.is_transported:
            return plot_propensity(self._sample, rewards.predictions["propensity"], ax)
        return plot_density_ratio(self._sample, rewards.density_ratio, ess, ax)

    def plot_balance(
        self, between: Literal["sample", "arm"] | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """`balance`, before and after weighting.

        Parameters
        ----------
        between : {"sample", "arm"}, optional
            One comparison alone. The default is both, where there is a target.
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
        >>> ax = res.plot_balance()
        """
        betweens = ["sample", "arm"] if self._sample.population.is_transported else ["arm"]
        if between is not None:
            check_choice("between", between, ("sample", "arm"))
            betweens = [between]
        return plot_balance(self.balance(), betweens, self._sample, ax)

    @property
    def _average_effects(self) -> list[float]:
        """Those of each arm but the control."""
        return [
            self.params[term.name] for term in contrasts(self._found.terms) if not term.of_policy
        ]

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
        ax = plot_survival(self._evaluator, alpha, ax)
        self._cautions.warn()
        return ax

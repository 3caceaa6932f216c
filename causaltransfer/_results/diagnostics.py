"""The checks and breakdowns that results offer."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import pandas as pd

from .._analyses.bound import generalization_bound
from .._analyses.gain_curves import budget_curve, threshold_curve
from .._analyses.models import performance
from .._analyses.overlap import OverlapReport
from .._analyses.robustness import CheckMethod, RobustnessReport, check_robustness
from .._analyses.stability import StabilityReport, measure_stability
from .._analyses.studies.comparison import StudyReport, compare_studies
from .._analyses.subgroups import group_effects, leaf_groups, subgroups
from .._analyses.survival_curves import survival_curves
from .._exceptions import DataError
from .._inference.narrow import is_flagged, without_flags
from .._policies.tree.exact import Tree
from .._types import Grid
from .estimates import EstimateMethods, Learned

BUDGETS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)
_ENDS = 1 / 3
"""The share of a curve's points that may be flagged with no warning. Its ends rest on few rows."""


class DiagnosticMethods(EstimateMethods[Learned]):
    def robustness(self, method: CheckMethod = "robust") -> RobustnessReport:
        """Direct, IPW and SE side by side, and tests of the outcome model and of the weights.

        Parameters
        ----------
        method : {"robust", "wald"}
            "robust" holds its level in small samples and under heavy tails, and also tests the
            balance of each covariate. "wald" gives the plain tests of SE less Direct and less IPW.

        Returns
        -------
        RobustnessReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> list(res.robustness().tests.index)
        ['outcome', 'weights']
        """
        return check_robustness(self._evaluator, self._decision, self._fitted.overlap, method)

    def overlap(self) -> OverlapReport:
        """The effective source size and the other diagnostics of the weights.

        Returns
        -------
        OverlapReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> res.overlap().concerns
        ()
        """
        return copy.deepcopy(self._fitted.overlap)

    def balance(self) -> pd.DataFrame:
        """Standardized differences in each covariate and factor level.

        Returns
        -------
        DataFrame
            `sample_before` and `sample_after` compare the source with the population, before and
            after weighting. `arm_before` and `arm_after` compare the treated with the controls,
            before and after the full weights. With more than two arms, they are for the arm that is
            furthest from the control. A covariate with gaps is compared in the rows that have it.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> bool(res.balance()["sample_after"].abs().max() < 0.1)
        True
        """
        return self._fitted.balance.table.copy()

    def performance(self) -> pd.DataFrame:
        """How well each fitted model predicts.

        Returns
        -------
        DataFrame
            A row for each prediction, with its `model`, what that has `chosen`, its `r2` and its
            `auc`. The figures are out of fold under cross-fitting, as `out_of_fold` says.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> list(res.performance().index)
        ['mu0', 'mu1', 'propensity', 'sampling']
        """
        return performance(self._evaluator.plan, self._evaluator.fits)

    def generalization_bound(self, eta: float = 0.05) -> float:
        """The paper's B(D0, D1, eta, Pi).

        It leaves out the bias and the target's sampling error, so it is not a confidence interval.

        Parameters
        ----------
        eta : float
            The chance that the bound may fail.

        Returns
        -------
        float

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> res.generalization_bound() > 0
        True
        """
        return generalization_bound(self._evaluator, self._decision, eta)

    def effects(self, by: str | Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        """The effect of treatment, net of cost, in subgroups of the population.

        The errors hold for groups that were chosen before seeing outcomes.

        Parameters
        ----------
        by : str or list of str
            A column (a numeric one with many values is cut at its quartiles), a condition, or a
            list of columns and conditions.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        DataFrame
            Each group's `share` of the population, its source rows by arm, the interval, and a
            `note`, which gives the robust interval where this one is likely too narrow. With more
            than two arms there is a row for each group and each arm but the control.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> list(res.effects("x1 > 0").index)
        ['x1 > 0', 'not (x1 > 0)']
        """
        table = group_effects(self._evaluator, subgroups(self._sample, by), alpha)
        self._cautions.warn()
        return table

    def leaf_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """The effect of treatment in each leaf of the policy.

        A learned policy chose its leaves on these outcomes, so their effects are exaggerated.

        Parameters
        ----------
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        DataFrame
            That of `effects`, with each leaf's decision in `treat`. `basis` says whether it is in-
            sample.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
        >>> res.leaf_effects()["treat"].tolist()
        [0, 1]
        """
        table = self._leaf_effects(alpha)
        self._cautions.warn()
        return table

    def _leaf_effects(self, alpha: float) -> pd.DataFrame:
        decision = self._require_policy("leaf_effects")
        leaves, actions = leaf_groups(self._sample, decision)
        if not leaves:
            raise DataError("A rule that treats by chance has no leaves. Use effects(by) instead.")
        basis = "in-sample, optimistic" if decision.in_sample else "given rule"
        table = group_effects(self._evaluator, leaves, alpha)
        labels = self._sample.arms.policy_labels or (0, 1)
        given = [labels[arm] for arm in actions]
        table.insert(0, "treat", [label for label in given for _ in labels[1:]])
        return table.assign(basis=basis)

    def threshold_curve(self, feature: str, alpha: float = 0.05) -> pd.DataFrame:
        """The gain over treating no one from treating above, or at or below, each threshold.

        The intervals hold one at a time. The curve's peak is optimistic, like any in-sample best.
        Those at its ends rest on few rows: `plot_threshold` marks each that is likely too narrow.

        Parameters
        ----------
        feature : str
            A numeric column.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        DataFrame
            The side to `treat`, the `threshold`, the `share` treated and the gain's interval. With
            more than two arms, `arm` is the one that is given in place of the control.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> len(res.threshold_curve("x1"))
        82
        """
        curve = threshold_curve(self._evaluator, feature, alpha)
        labels = [f"treating {row.treat} {row.threshold:g}" for row in curve.itertuples()]
        if "arm" in curve:
            labels = [f"{text} with {arm}" for text, arm in zip(labels, curve["arm"], strict=True)]
        return self._hand_over_curve(curve, labels)

    def _hand_over_curve(self, curve: pd.DataFrame, labels: Sequence[str]) -> pd.DataFrame:
        if is_flagged(curve).mean() > _ENDS:
            return self._cautions.hand_over(curve, labels)
        self._cautions.warn()
        return without_flags(curve)

    def budget_curve(self, budgets: Sequence[float] = BUDGETS, alpha: float = 0.05) -> pd.DataFrame:
        """The honest gain over treating no one of the best tree under each budget.

        Parameters
        ----------
        budgets : list of float
            The largest shares to treat. The search is made again for each.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        DataFrame
            The `budget`, the `share` that the tree treats, and the gain's interval.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> curve = res.budget_curve([0.25, 0.5])
        >>> bool((curve["share"] <= curve["budget"]).all())
        True
        """
        curve = self._budget_curve(budgets, alpha)
        return self._cautions.hand_over(curve, [f"a budget of {b:g}" for b in curve["budget"]])

    def _budget_curve(self, budgets: Sequence[float], alpha: float) -> pd.DataFrame:
        searched = None if self._decision is None else self._decision.policy_class
        return budget_curve(self._fitted.trainer, searched or Tree(), budgets, alpha)

    def survival_curves(self, times: Grid | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Each arm's survival in the population, up to the horizon, with pointwise intervals.

        Each time has an estimate of its own, from the same models and before any cost, so a curve
        can rise by a little. No bootstrap is run: the sandwich stands in for it or, with learners,
        the efficiency bound. Direct and IPW with learners then have no errors. Early times
        have few events: `plot_survival` marks each interval that is likely too narrow.

        Parameters
        ----------
        times : number or list, optional
            By default the times of the events or, if there are over 50, that many even steps.
        alpha : float
            The intervals cover 1 - alpha.

        Returns
        -------
        DataFrame
            A row for each `arm` and `time`, with `estimate`, `std_err`, `lower` and `upper`.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data.eval("time = 2 ** (y / 4)").assign(died=1)
        >>> formula = "Surv(time, died) ~ x1 + x2"
        >>> res = ct.transport(formula, data, treat="a", source="g", horizon=1.5, policy=None)
        >>> res.survival_curves([1, 1.5])[["arm", "time"]]
               arm  time
        0  control   1.0
        1  control   1.5
        2  treated   1.0
        3  treated   1.5
        """
        curves = survival_curves(self._evaluator, times, alpha)
        labels = [f"{row.arm} at {row.time:g}" for row in curves.itertuples()]
        hand_over = self._hand_over_curve if times is None else self._cautions.hand_over
        return hand_over(curves, labels)

    def by_study(self, column: str, term: str = "ate", alpha: float = 0.05) -> StudyReport:
        """Test transport itself, where the source is made of several studies or sites.

        Each study is analysed alone with the same options, and is also predicted from the others.
        The studies run in parallel under the analysis's `n_jobs`, which changes no number.

        Parameters
        ----------
        column : str
            The column that labels the studies. Only the source needs it.
        term : str
            With more than two arms, the effect to show, such as "ate[drug]". The default is the
            first. The two tests cover all arms.
        alpha : float
            One less the coverage of all intervals.

        Returns
        -------
        StudyReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap(600, 300).data.assign(site=lambda d: d.index % 3)
        >>> res = ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy=None)
        >>> lower, upper = res.by_study("site").prediction_interval
        >>> bool(lower < res.params["ate"] < upper)
        True
        """
        return StudyReport(compare_studies(self._fitted, column, term, alpha, self._cautions))

    def stability(self, draws: int = 100) -> StabilityReport:
        """How far the learned policy's decisions would hold on other data like these.

        The policy is learned again on random halves of the rows, which keep clusters whole. A half
        strays from the whole about as far as the whole does from the truth.

        Parameters
        ----------
        draws : int
            The number of halves. Each costs one search.

        Returns
        -------
        StabilityReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> options = {"policy": ct.Threshold(), "honest": False}
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)
        >>> res.stability(draws=10).agreement > 0.8
        True
        """
        found = measure_stability(self._fitted.trainer, self._require_policy("stability"), draws)
        return StabilityReport(found, *self._cautions.heading)

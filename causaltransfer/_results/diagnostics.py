"""The checks and breakdowns that results offer."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Sequence

import pandas as pd

from .._diagnostics import curves, groups
from .._diagnostics.bound import generalization_bound
from .._diagnostics.overlap import Overlap
from .._diagnostics.robustness import CheckMethod, Robustness, check_robustness
from .._errors import DataError
from .._nuisance.performance import performance
from .._policies.tree.classes import Tree
from .._report.render.document import Displayed, Summary
from .._report.sections.checks import overlap_blocks, robustness_blocks
from .estimates import EstimateMethods
from .policy_type import Learned

BUDGETS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0)


def _described(record: type, claim: str) -> str:
    """The docstring of the record behind a report, with an example."""
    return f"""{inspect.getdoc(record)}

Examples
--------
>>> import causaltransfer as ct
>>> data = ct.datasets.good_overlap().data
>>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
>>> {claim}
True
"""


class OverlapReport(Displayed, Overlap):
    __doc__ = _described(Overlap, "res.overlap().ess > 500")

    def summary(self) -> Summary:
        """The figures, and any concern.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.overlap().summary().as_text()
        """
        return Summary("Overlap", overlap_blocks(self))


class RobustnessReport(Displayed, Robustness):
    __doc__ = _described(Robustness, '"SE" in res.robustness().verdict')

    def summary(self) -> Summary:
        """The three estimators, the two tests and the verdict.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.robustness().summary().as_text()
        """
        return Summary("Double-robustness checks", robustness_blocks(self))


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
        found = check_robustness(self._evaluator, self._decision, self._fitted.overlap, method)
        return RobustnessReport(**vars(found))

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
        return OverlapReport(**copy.deepcopy(vars(self._fitted.overlap)))

    def balance(self) -> pd.DataFrame:
        """Standardized differences in each covariate and factor level.

        Returns
        -------
        DataFrame
            `sample_before` and `sample_after` compare the source with the population, before and
            after weighting. `arm_before` and `arm_after` compare the treated with the controls,
            before and after the full weights. With more than two arms, they are for the arm that is
            furthest from the control.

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
            list of conditions.
        alpha : float
            One less the intervals' coverage.

        Returns
        -------
        DataFrame
            Each group's `share` of the population, its source rows by arm, the interval, and a
            `note`. With more than two arms there is a row for each group and each arm but the
            control.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> list(res.effects("x1 > 0").index)
        ['x1 > 0', 'not (x1 > 0)']
        """
        return groups.group_effects(self._evaluator, groups.subgroups(self._sample, by), alpha)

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
        return curves.threshold_curve(self._evaluator, feature, alpha)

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
        searched = None if self._decision is None else self._decision.policy_class
        return curves.budget_curve(self._fitted.trainer, searched or Tree(), budgets, alpha)

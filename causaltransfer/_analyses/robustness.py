"""The two double-robustness checks.

SE less Direct is the weighted mean residual, which is zero on average if the outcome model is
right. SE less IPW is the imbalance that the weights leave in the predicted outcome, which is zero
on average if both scores are. Each has a Wald test over the arms. Under its null hypothesis a
difference depends to first order only on the models being tested, so its variance counts those.

The "robust" method corrects both variances for small samples, and also tests the imbalance of the
covariates themselves (`weights_check`) and the curves and interactions that no model has
(`added_terms`).
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, cast, get_args

import numpy as np
import pandas as pd

from .._estimator.rewards import ESTIMATOR_NAMES
from .._exceptions import check_choice
from .._inference.covariance.robust import Robust
from .._inference.decision import Decision
from .._inference.estimate import wald_statistic
from .._inference.evaluator import Evaluator
from .._inference.query import Query, picks_of
from .._inference.terms import Term, main_terms, queries_of
from .._parallel import one_thread
from .._report.blocks import Block, Cell, Paragraph, Table, count, formatter, number, p_value
from .._report.document import Displayed, Summary
from .._report.plotting import SERIES, axes, coverage, finish, robust_marks, sentence, zero_line
from .._types import Floats
from .added_terms import AddedTerm, AddedTerms
from .describe import outcome_axis
from .overlap import OverlapReport
from .weights_check import SharedTerms, guess_log_weights, imbalance_statistic, second_order_share

CheckMethod = Literal["robust", "wald"]
LEVEL = 0.05
HEAVY_TAIL = 0.4
_ADDED_SHARE = 0.1
"""The part of the level at which the added terms are tested, on top of the other tests'."""
_NOTABLE, _RUINOUS = 0.5, 1.0
"""Biases in standard errors. A 95% interval then covers 92% and 83%."""
_ROUNDING, _SKEWED = 1e-8, 1.5
_CHECKS = {"outcome": "direct", "weights": "ipw"}
_DEGENERATE = {
    "outcome": "the weights are constant or among the outcome model's terms, so SE equals Direct",
    "weights": "the weights balance the predicted outcome by construction, so SE equals IPW",
}
_HEAVY_TAILS = {
    "robust": "unreliable when it passes, as heavy-tailed weights leave few rows where they matter",
    "wald": "unreliable, as heavy-tailed weights cause false alarms",
}
_POOR_OVERLAP = (
    "With overlap this poor, no check can vouch for any of the three estimates. SE and Direct lean "
    "on the outcome model where the source has few rows to test it."
)
_ESTIMATORS = {"direct": "Direct\n(outcome model)", "ipw": "IPW\n(weights)", "se": "SE\n(both)"}


class _Row(NamedTuple):
    statistic: float
    df: int
    pvalue: float
    note: str


class SharedBias(NamedTuple):
    """What a term that the models lack does to SE, in the estimate that it harms most."""

    lacking: str
    term: Term
    bias: float
    in_std_errs: float
    is_whole: bool
    """False where it is in a half of the population, and the other half offsets it."""
    decides: bool
    """Whether it is an effect that is shown only by this bias."""

    @property
    def ruins_effects(self) -> bool:
        return self.term.null is not None and self.in_std_errs >= _RUINOUS

    @property
    def words(self) -> str:
        name, lack = self.term.name, f"The models lack {self.lacking}"
        if not self.is_whole:
            return f"{lack}, which biases {name} up for some people and down for others."
        size, way = abs(self.bias), "up" if self.bias > 0 else "down"
        return f"{lack}, which biases {name} {way} by about {formatter([size], digits=2)(size)}."


@dataclass(frozen=True, eq=False, repr=False)
class RobustnessReport(Displayed):
    """Three estimators side by side, and tests of their differences.

    Attributes
    ----------
    estimates, std_errs : DataFrame
        A row for each term, and the columns `direct`, `ipw` and `se`. Errors that would need a
        bootstrap which was not asked for are NaN.
    tests : DataFrame
        The rows `outcome` and `weights`, and the columns `statistic`, `df`, `pvalue` and `note`.
        A check that cannot be made has NaN, and its reason in `note`. The weights have two tests:
        the row is that of the stronger, with its p-value doubled. Where a curve or an interaction
        that the models lack gives stronger evidence, the row is that test's, and `note` names it.
    verdict : str
        Which estimate to believe.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
    >>> "SE" in res.robustness().verdict
    True
    """

    estimates: pd.DataFrame
    std_errs: pd.DataFrame
    tests: pd.DataFrame
    verdict: str
    _bias: SharedBias | None = field(default=None, kw_only=True)
    _leaves_nothing: bool = field(default=False, kw_only=True)
    """Whether both checks fail, over faults that harm an effect."""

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


def check_robustness(
    evaluator: Evaluator,
    decision: Decision | None,
    overlap: OverlapReport,
    method: CheckMethod = "robust",
    *,
    with_std_errs: bool = True,
) -> RobustnessReport:
    """Without standard errors it is much faster: SE has its bound, and the others have none."""
    check_choice("method", method, get_args(CheckMethod))
    fixed = decision if decision is not None and decision.policy_class is None else None
    estimates, std_errs = {}, {}
    for estimator in ("direct", "ipw", "se"):
        terms = main_terms(evaluator.sample.arms, fixed, estimator)
        cov_type = evaluator.cov_type(estimator) if with_std_errs else "eif"
        unasked = cov_type == "bootstrap" != evaluator.cov_type()
        if unasked or (not with_std_errs and estimator != "se"):
            values, std_err = evaluator.values(queries_of(terms)), np.full(len(terms), np.nan)
        else:
            found = evaluator.estimate(queries_of(terms), cov_type, quiet=True)
            values, std_err = found.values, found.std_err
        estimates[estimator] = pd.Series(values, list(terms))
        std_errs[estimator] = pd.Series(std_err, list(terms))
    rows = {name: _test(evaluator, name, method, overlap.tail_index) for name in _CHECKS}
    # The first tests look only at what moves the estimates. An added term may be harmless.
    bias, leaves_nothing = None, all(row.pvalue < LEVEL for row in rows.values())
    unbalanced = overlap.imbalance or rows["weights"].pvalue < LEVEL
    if method == "robust" and not overlap.concerns:
        added = AddedTerms.of(evaluator.plan, evaluator.mean_rewards)
        rows = {name: _stronger(row, added.strongest(name)) for name, row in rows.items()}
        failed = [row.pvalue < LEVEL for row in rows.values()]
        if any(failed):
            bias = _shared_bias(evaluator, added, decision is not None)
        leaves_nothing |= all(failed) and bias is not None and bias.ruins_effects
    tests = pd.DataFrame(rows.values(), list(rows))
    verdict = _verdict(tests["pvalue"], evaluator, overlap, bias, leaves_nothing)
    if overlap.imbalance:
        verdict += f" The weights leave {overlap.imbalance}."
    if unbalanced:
        verdict += f" {evaluator.sample.weighting.advice}"
    frames = pd.DataFrame(estimates), pd.DataFrame(std_errs), tests
    return RobustnessReport(*frames, verdict, _bias=bias, _leaves_nothing=leaves_nothing)


def _stronger(row: _Row, added: AddedTerm | None) -> _Row:
    if added is None or (pvalue := added.pvalue / _ADDED_SHARE) >= LEVEL:
        return row
    note = ", and ".join(
        filter(None, [f"triggered by {added.words}, of many terms tried", row.note])
    )
    return (
        row._replace(note=note) if row.pvalue <= pvalue else _Row(added.statistic, 1, pvalue, note)
    )


def _shared_bias(evaluator: Evaluator, added: AddedTerms, has_policy: bool) -> SharedBias | None:
    """The gravest that is notable. A policy is misled by opposite biases too."""
    if (lacking := added.most_lacking) is None:
        return None
    terms, found = main_terms(evaluator.sample.arms, None, "se"), []
    estimates = evaluator.estimate(queries_of(terms), "eif", quiet=True)
    for term, value, error in zip(terms.values(), estimates.values, estimates.std_err, strict=True):
        whole, *halves = added.biases(term.query.picks)
        if abs(whole) >= _NOTABLE * error > 0:
            decides = term.null == 0 and np.sign(value) * (value - whole) < 2 * error < abs(value)
            found.append(SharedBias(lacking, term, whole, abs(whole) / error, True, decides))
        half = max(halves, key=abs, default=0.0)
        if has_policy and term.null == 0 and abs(half) >= _NOTABLE * error > 0:
            found.append(SharedBias(lacking, term, half, abs(half) / error, False, False))
    return max(found, key=lambda b: (b.ruins_effects, b.is_whole, b.in_std_errs), default=None)


@one_thread()
def _test(evaluator: Evaluator, name: str, method: CheckMethod, tail_index: float) -> _Row:
    from scipy.special import chdtrc

    plan, design, rival = evaluator.plan, evaluator.sample.design, _CHECKS[name]
    if (name, method) == ("weights", "robust"):
        # Heavy tails make SE less IPW cry wolf, however its variance is corrected.
        tests = [imbalance_statistic(plan, evaluator.mean_rewards)]
        tests += [] if tail_index > HEAVY_TAIL else [_difference(evaluator, rival, method)]
    else:
        tests = [_difference(evaluator, rival, method)]
    made = [(float(chdtrc(df, statistic)), statistic, df) for statistic, df in tests if df]
    if not made:
        return _Row(np.nan, 0, np.nan, f"not testable: {_DEGENERATE[name]}")
    pvalue, statistic, df = min(made)
    notes = []
    if plan.has_learner(rival):
        notes.append("approximate, as the learners are held fixed")
    if tail_index > HEAVY_TAIL:
        notes.append(_HEAVY_TAILS[method])
    elif method == "robust" and design.units(evaluator.sample.source) < 2 * df:
        notes.append(f"weak, as the source has few {design.unit_word} for so many terms")
    if name == "weights" and plan.clip is not None:
        notes.append("strict, as clipping alone can fail it")
    return _Row(statistic, df, min(pvalue * len(made), 1.0), ", and ".join(notes))


def _difference(evaluator: Evaluator, rival: str, method: CheckMethod) -> tuple[float, int]:
    """A Wald test that SE less its rival is zero in every arm.

    The residuals that make up SE less Direct also give its variance, so that statistic has light
    tails, and a t correction would only cost power.
    """
    k, repeats = len(evaluator.sample.arms), len(evaluator.fits)
    queries = [Query(picks_of(arm, k), each) for each in ("se", rival) for arm in range(k)]
    kind = evaluator.kinds["robust" if (method, rival) == ("robust", "direct") else "sandwich"]
    gaps, cov, size = [], np.zeros((k, k)), np.zeros(k)
    for repeat in range(repeats):
        values, influence = kind.influence(repeat, queries, evaluator.plan.used_by(rival))
        gaps.append(values[:k] - values[k:])
        cov += evaluator.covariance(influence[:k] - influence[k:]) / repeats
        size += np.diag(evaluator.covariance(influence[:k])) / repeats
    # An arm whose outcome never varies has a variance of rounding errors alone.
    size *= size > _ROUNDING * evaluator.sample.outcome.spread**2 / evaluator.sample.n
    gap = np.mean(gaps, axis=0)
    cov += (gaps - gap).T @ (gaps - gap) / repeats
    if (method, rival) == ("robust", "ipw") and _wald(gap, cov, size)[1]:
        # Fitted scores remove nearly all of the first-order variance, so the second order counts.
        fixed = kind.influence(0, queries, [])[1]
        share = second_order_share(evaluator.plan, evaluator.mean_rewards)
        cov += share * evaluator.covariance(fixed[:k] - fixed[k:])
    if (method, rival) == ("robust", "direct") and _rejects(*_wald(gap, cov, size)):
        cov += np.diag(np.maximum(_modelled_variances(evaluator, queries) - np.diag(cov), 0.0))
    return _wald(gap, cov, size)


def _rejects(statistic: float, df: int) -> bool:
    from scipy.special import chdtrc

    return bool(df and chdtrc(df, statistic) < LEVEL)


def _modelled_variances(evaluator: Evaluator, queries: list[Query]) -> Floats:
    """(arms,) the variance of SE less Direct by a model, in arms whose residuals are skewed.

    Rare events or large values may not have occurred in the few rows that weigh most. The residuals
    there then agree in sign and are small, which looks like strong evidence against a right model.
    """
    sample, rewards = evaluator.sample, evaluator.mean_rewards
    residual, variances = rewards.whole.residual, np.zeros((len(sample.arms), sample.n))
    for variance, in_arm in zip(variances, sample.in_arm, strict=True):
        own = residual[rows := in_arm & (residual != 0)]
        if abs((own**3).sum()) * len(own) ** 0.5 <= _SKEWED * (own @ own) ** 1.5:
            continue
        if sample.outcome.is_probability:
            variance[rows] = np.abs(own) * (1 - np.abs(own))
        else:
            terms = SharedTerms.of(evaluator.plan, rewards)
            spread = np.exp(guess_log_weights(terms, np.abs(residual) * rows)[rows])
            variance[rows] = spread**2 * np.mean((own / spread) ** 2)
    if not variances.any():
        return variances.sum(axis=1)
    robust = cast(Robust, evaluator.kinds["robust"])
    se, direct = np.split(robust.effective_weights(queries, evaluator.plan.used_by("direct")), 2)
    return (se - direct) ** 2 @ variances.sum(axis=0) / sample.n**2


def _wald(gap: Floats, cov: Floats, size: Floats) -> tuple[float, int]:
    """Leaves out directions whose variance is nothing beside `size`, the estimates' own."""
    scale = np.sqrt(np.where(size > 0, size, np.inf))
    return wald_statistic(gap / scale, cov / np.outer(scale, scale), 1e-12, 1e-9)


def _verdict(
    pvalues: pd.Series,
    evaluator: Evaluator,
    overlap: OverlapReport,
    bias: SharedBias | None,
    leaves_nothing: bool,
) -> str:
    outcome, weights = pvalues < LEVEL
    error = "a bootstrap" if evaluator.plan.has_learner() else "its robust"
    if overlap.concerns:
        return _POOR_OVERLAP
    if leaves_nothing:
        return (
            "Both checks fail, so double robustness gives no protection. Believe none of the three "
            "estimates until the models are richer."
        ) + ("" if bias is None else f" {bias.words}")
    if bias is not None:
        return f"{bias.words} All three estimators can share such a bias, so add that term."
    if outcome and weights:
        return (
            "Both checks fail, so double robustness gives no protection. The terms that the models "
            "lack are not shown to bias SE, but it is safer to add them."
        )
    if outcome and overlap.imbalance:
        return (
            "The outcome model looks wrong, and the weights do not balance the covariates. Believe "
            "none of the three estimates until one side is mended."
        )
    if outcome or weights:
        wrong, other = ("outcome model", "Direct") if outcome else ("weighting", "IPW")
        return (
            f"The {wrong} looks wrong. Believe SE, with {error} error, and not {other}. It now "
            f"rests on the {'weights' if outcome else 'outcome model'} alone."
        )
    if pvalues.isna().all():
        return (
            "Neither check can be made. Believe SE if the outcome model or the weights are right."
        )
    return "No check finds fault with the models. Believe SE, which needs only one side right."


def robustness_blocks(robustness: RobustnessReport) -> list[Block]:
    show = formatter(robustness.std_errs["se"])
    header = ["", *(ESTIMATOR_NAMES[name] for name in robustness.estimates.columns)]
    estimates = [[term, *map(show, row)] for term, row in robustness.estimates.iterrows()]
    labels = {"outcome": "outcome model (SE - Direct)", "weights": "weights (imbalance)"}
    tests: list[list[Cell]] = [
        [labels[name], number(row.statistic, ".2f"), count(row.df), p_value(row.pvalue)]
        if row.df
        else [labels[name], "", "", "not testable"]
        for name, row in robustness.tests.iterrows()
    ]
    notes = [
        f"The {name} check is {note}." for name, note in robustness.tests["note"].items() if note
    ]
    if notes and robustness.tests["note"].nunique() == 1:
        notes = [f"Each check is {robustness.tests['note'].iloc[0]}."]
    caveat = "The checks cannot see concept shift, or confounding by anything left out."
    failed = (robustness.tests["pvalue"] < LEVEL).any()
    return [
        Table(header, estimates),
        Table(["check", "statistic", "df", "p-value"], tests),
        *([Paragraph(robustness.verdict, alert=True)] if failed else []),
        Paragraph(" ".join([*([] if failed else [robustness.verdict]), *notes, caveat])),
    ]


def plot_estimators(evaluator: Evaluator, terms: dict[str, Term], alpha: float, ax: Any) -> Any:
    """`terms` has one term as each estimator has it."""
    ax, labels, sample, term = axes(ax, (6.4, 3.2)), [], evaluator.sample, terms["se"]
    for place, (name, (colour, marker, _)) in enumerate(zip(terms, SERIES, strict=False)):
        queries, reach = [terms[name].query], None
        value = evaluator.values(queries)[0]
        if evaluator.cov_type(name) != "bootstrap" or evaluator.cov_type() == "bootstrap":
            row = evaluator.report(queries, quiet=True).table([name], alpha)
            reach = np.abs(row[["lower", "upper"]].to_numpy().T - value)
            robust_marks(ax, [place], row, colour, horizontal=True)
        ax.errorbar(value, place, xerr=reach, color=colour, marker=marker, capsize=4)
        labels.append(_ESTIMATORS[name] + ("\nno interval" if reach is None else ""))
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    if term.null is not None:
        zero_line(ax, vertical=True)
    title = f"{sentence(term.label)} in {sample.population.words}"
    note = f"Three estimators with {coverage(alpha)} intervals. With right models they agree."
    return finish(ax, title, outcome_axis(sample, term.null is not None), note=note)

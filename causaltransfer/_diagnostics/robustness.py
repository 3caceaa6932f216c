"""The two double-robustness checks.

SE less Direct is the weighted mean residual, which is zero on average if the outcome model is
right. SE less IPW is the imbalance that the weights leave in the predicted outcome, which is zero
on average if both scores are. Each is a Wald test over the arms. Under its null hypothesis a
difference depends to first order only on the models being tested, so its variance counts those.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._inference.decision import Decision
from .._inference.evaluator import Evaluator
from .._inference.query import Query, picks_of
from .._inference.terms import main_terms, queries_of
from .._types import Floats
from .advice import weights_advice
from .overlap import Overlap

LEVEL = 0.05
HEAVY_TAIL = 0.4
_CHECKS = {"outcome": "direct", "weights": "ipw"}
_DEGENERATE = {
    "outcome": "the weights are constant or among the outcome model's terms, so SE equals Direct",
    "weights": "the weights balance the predicted outcome by construction, so SE equals IPW",
}
_POOR_OVERLAP = (
    "With overlap this poor, no check can vouch for any of the three estimates. SE and Direct lean "
    "on the outcome model where the source has few rows to test it."
)


@dataclass(frozen=True, eq=False)
class Robustness:
    """Three estimators side by side, and tests of their differences.

    Attributes
    ----------
    estimates, std_errs : DataFrame
        A row for each term, and the columns `direct`, `ipw` and `se`. Errors that would need a
        bootstrap which was not asked for are NaN.
    tests : DataFrame
        The rows `outcome` and `weights`, and the columns `statistic`, `df`, `pvalue` and `note`.
        A check that cannot be made has NaN, and its reason in `note`.
    verdict : str
        Which estimate to believe.
    """

    estimates: pd.DataFrame
    std_errs: pd.DataFrame
    tests: pd.DataFrame
    verdict: str


def check_robustness(
    evaluator: Evaluator, decision: Decision | None, overlap: Overlap
) -> Robustness:
    fixed = decision if decision is not None and decision.policy_class is None else None
    estimates, std_errs = {}, {}
    for estimator in ("direct", "ipw", "se"):
        terms = main_terms(evaluator.sample.arms, fixed, estimator)
        cov_type = evaluator.error_type(estimator)
        unasked = cov_type == "bootstrap" != evaluator.error_type()
        found = evaluator.estimate(queries_of(terms), "eif" if unasked else cov_type, quiet=True)
        estimates[estimator] = pd.Series(found.values, list(terms))
        std_errs[estimator] = pd.Series(np.nan if unasked else found.std_err, list(terms))
    rows = {name: _test(evaluator, name, overlap.tail_index) for name in _CHECKS}
    tests = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "pvalue", "note"])
    verdict = _POOR_OVERLAP if overlap.concerns else _verdict(tests["pvalue"], evaluator, overlap)
    verdict += weights_advice(evaluator.plan, overlap, tests["pvalue"]["weights"] < LEVEL)
    return Robustness(pd.DataFrame(estimates), pd.DataFrame(std_errs), tests, verdict)


def _test(evaluator: Evaluator, name: str, tail_index: float) -> tuple[float, int, float, str]:
    from scipy.special import chdtrc

    rival, k, repeats = _CHECKS[name], len(evaluator.sample.arms), len(evaluator.fits)
    queries = [Query(picks_of(arm, k), each) for each in ("se", rival) for arm in range(k)]
    gaps, cov, size = [], np.zeros((k, k)), np.zeros(k)
    for repeat in range(repeats):
        values, influence = evaluator.linearize(repeat, queries, evaluator.plan.used_by(rival))
        gaps.append(values[:k] - values[k:])
        cov += evaluator.covariance(influence[:k] - influence[k:]) / repeats
        size += np.diag(evaluator.covariance(influence[:k])) / repeats
    gap = np.mean(gaps, axis=0)
    statistic, df = _wald(gap, cov + (gaps - gap).T @ (gaps - gap) / repeats, size)
    if df == 0:
        return np.nan, 0, np.nan, f"not testable: {_DEGENERATE[name]}"
    notes = []
    if evaluator.plan.has_learner(rival):
        notes.append("approximate, as the learners are held fixed")
    if tail_index > HEAVY_TAIL:
        notes.append("unreliable, as heavy-tailed weights cause false alarms")
    if name == "weights" and evaluator.plan.clip is not None:
        notes.append("strict, as clipping alone can fail it")
    return statistic, df, float(chdtrc(df, statistic)), ", and ".join(notes)


def _wald(gap: Floats, cov: Floats, size: Floats) -> tuple[float, int]:
    """Leaves out directions whose variance is nothing beside `size`, the estimates' own."""
    scale = np.sqrt(np.where(size > 0, size, np.inf))
    values, vectors = np.linalg.eigh(cov / np.outer(scale, scale))
    live = values > max(1e-9, 1e-12 * values.max())
    return float((((gap / scale) @ vectors[:, live]) ** 2 / values[live]).sum()), int(live.sum())


def _verdict(pvalues: pd.Series, evaluator: Evaluator, overlap: Overlap) -> str:
    outcome, weights = pvalues < LEVEL
    error = "a bootstrap" if evaluator.plan.has_learner() else "its sandwich"
    if outcome and weights:
        return (
            "Both checks fail, so double robustness gives no protection. Believe none of the three "
            "estimates until the models are richer."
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

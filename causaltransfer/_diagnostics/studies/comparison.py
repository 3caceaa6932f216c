"""Each study carried to the population alone, and each predicted from the others."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._data.sample import Sample
from ..._errors import DataError
from ..._inference.estimate import Estimate, p_values, with_interval
from ..._inference.evaluator import Evaluator
from ..._inference.terms import Term
from ..._parallel import parallel_map
from ..._types import Bools, Floats, Label
from .agreement import compare_residuals, residuals
from .new_site import predict_new_site
from .parts import PartAnalysis, PartEffect, Studies, joint_covariance

LEAST_ROWS = 10
ROWS_PER_COEFFICIENT = 3
POOR_OVERLAP = "poor overlap"


@dataclass(frozen=True, eq=False)
class StudyComparison:
    """See `StudyReport`."""

    frame: pd.DataFrame
    cov: pd.DataFrame
    left_out: dict[Label, str]
    tests: pd.DataFrame
    held_out: pd.DataFrame
    prediction_interval: tuple[float, float]
    spread: float
    pooled: Estimate
    term: Term
    studies: Studies
    sample: Sample
    alpha: float


@dataclass(frozen=True)
class _Contrast:
    """A study's own effect less what the others predict for it."""

    own: float
    predicted: float
    std_err: float
    df: float = np.inf
    note: str = ""


def compare_studies(
    evaluator: Evaluator,
    blind: Evaluator,
    studies: Studies,
    analysis: PartAnalysis,
    term: Term,
    alpha: float,
) -> StudyComparison:
    """`blind` is the evaluator with no term for the studies in its models."""
    sample, index = evaluator.sample, pd.Index(studies.labels, name=studies.column)
    members = [studies.of_row == study for study in range(len(index))]
    task = functools.partial(_analyse_study, sample, studies, analysis, _least_rows(blind))
    results = list(parallel_map(task, range(len(index)), evaluator.arguments.n_jobs, "Studies"))
    sizes = pd.Series([int(rows.sum()) for rows in members], index)

    alone = {k: each for k, (each, _) in enumerate(results) if isinstance(each, PartEffect)}
    left_out = {index[k]: each for k, (each, _) in enumerate(results) if isinstance(each, str)}
    parts, kept = list(alone.values()), index[list(alone)]
    values, errors, df = np.reshape([(p.value, p.std_err, p.df) for p in parts], (-1, 3)).T
    frame = pd.DataFrame({"n": sizes[kept], **with_interval(values, errors, alpha, df)}, kept)
    frame["note"] = [POOR_OVERLAP if each.poor_overlap else "" for each in parts]
    cov = joint_covariance(sample, studies.design, parts) if parts else None

    shares = np.array([sample.weights @ rows for rows in members]) / (
        sample.weights @ sample.source
    )
    residual = residuals(blind)
    contrasts = [
        contrast or _from_pooled_models(blind, term, residual, rows, share)
        for (_, contrast), rows, share in zip(results, members, shares, strict=True)
    ]
    held_out = _tabulate(contrasts, sizes, alpha)

    # The others' mean is part of the pooled one, so a study departs from that by less.
    pooled, usable = evaluator.estimate([term.query], quiet=True).single(), held_out["std_err"] > 0
    effects = (pooled.value + (1 - shares) * held_out["difference"])[usable].to_numpy()
    variances = ((1 - shares) * held_out["std_err"] ** 2)[usable].to_numpy()
    interval, spread = predict_new_site(effects, variances, pooled.std_err**2, alpha)
    return StudyComparison(
        frame=frame,
        cov=pd.DataFrame(cov, kept, kept, dtype=float),
        left_out=left_out,
        tests=compare_residuals(blind, studies),
        held_out=held_out,
        prediction_interval=interval,
        spread=spread,
        pooled=pooled,
        term=term,
        studies=studies,
        sample=sample,
        alpha=alpha,
    )


def _least_rows(evaluator: Evaluator) -> int:
    """The rows that an arm needs. With fewer, a model fits its own noise and the error is lost."""
    record = evaluator.plan.outcome
    width = 0 if record.is_learner else len(record.require_model().design.basis.kept)
    coefficients = width * len(record.arm_groups) // len(evaluator.sample.arms)
    return max(LEAST_ROWS, ROWS_PER_COEFFICIENT * coefficients)


def _analyse_study(
    sample: Sample, studies: Studies, analysis: PartAnalysis, least: int, study: int
) -> tuple[PartEffect | str, _Contrast | None]:
    """Its effect in the population or why it has none, and its contrast if both sides fit."""
    rows = studies.of_row == study
    if min((rows & each).sum() for each in sample.in_arm) < least:
        return f"Too small: an arm has fewer than {least} rows.", None
    try:
        alone: PartEffect | str = _carry(sample, analysis, rows)
    except DataError as error:
        # The remedy that follows the cause is meant for a whole analysis.
        alone = f"With it as the source: {str(error).partition('. ')[0].rstrip('.')}."
    try:
        own = analysis.effect(rows, None, population="source", cost=0)
        predicted = analysis.effect(sample.source & ~rows, rows, population="target", cost=0)
    except DataError:
        return alone, None
    cov = joint_covariance(sample, studies.design, [own, predicted])
    std_err = np.sqrt(max(cov[0, 0] - 2 * cov[0, 1] + cov[1, 1], 0.0))
    note = POOR_OVERLAP if own.poor_overlap or predicted.poor_overlap else ""
    return alone, _Contrast(own.value, predicted.value, std_err, min(own.df, predicted.df), note)


def _carry(sample: Sample, analysis: PartAnalysis, rows: Bools) -> PartEffect:
    if sample.published is not None:
        return analysis.effect(rows, sample.published.margins)
    # Any other population holds the study itself, and the rest of it is the study's target.
    population = "target" if sample.population == "target" else "entire"
    return analysis.effect(rows, sample.valued & ~rows, population=population)


def _from_pooled_models(
    evaluator: Evaluator, term: Term, residual: Floats, rows: Bools, share: float
) -> _Contrast:
    """For a study that cannot be fitted: its mean residual in each arm, with the pooled noise."""
    sample, picks = evaluator.sample, term.query.picks
    means = evaluator.predictions["outcome"][rows] @ picks
    pooled, gap, variance = float(np.average(means, weights=sample.weights[rows])), 0.0, 0.0
    for arm in np.flatnonzero(picks):
        held = rows & sample.in_arm[arm]
        if not held.any():
            return _Contrast(np.nan, pooled, np.nan, note=f"no {sample.arms.names[arm]} rows")
        weights = sample.weights[held] / evaluator.predictions["propensity"][held, arm]
        weights /= weights.sum()
        gap += picks[arm] * weights @ residual[held]
        variance += weights @ weights * np.mean(residual[sample.in_arm[arm]] ** 2)
    # The pooled models have leaned towards the study by its share of their rows.
    predicted, std_err = pooled - gap * share / (1 - share), np.sqrt(variance / (1 - share))
    return _Contrast(pooled + gap, predicted, std_err, note="by the pooled models")


def _tabulate(contrasts: list[_Contrast], sizes: pd.Series, alpha: float) -> pd.DataFrame:
    found = pd.DataFrame(map(vars, contrasts), sizes.index)
    gaps, errors, df = (found.own - found.predicted).to_numpy(), found.std_err.to_numpy(), found.df
    columns = with_interval(gaps, errors, alpha, df.to_numpy())
    with np.errstate(divide="ignore", invalid="ignore"):
        columns["pvalue"] = p_values(gaps / errors, df.to_numpy())
    first = {"n": sizes, "own": found.own, "predicted": found.predicted}
    table = pd.DataFrame(first | columns | {"note": found.note})
    return table.rename(columns={"estimate": "difference"})

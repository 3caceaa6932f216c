"""Each arm's mean over the control's, by the delta method on the log scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._estimator.sample import Sample
from .._exceptions import DataError
from .._inference.derived import delta_method
from .._inference.evaluator import Evaluator
from .._inference.narrow import ROBUST
from .._report.blocks import Block, Cell, Number, Paragraph, Table, interval_header, number, p_value
from .._types import Bools, Floats
from .describe import interval_blocks

COLUMNS = ["estimate", "lower", "upper", "pvalue"]
UNDEFINED = (
    "A ratio is not defined where an arm has no events, or an estimate lies outside the "
    "outcome's range."
)


def ratio_names(sample: Sample) -> list[str]:
    """The ratios that the outcome has, which may be none."""
    return [name for stem in _stems(sample) for name in sample.arms.contrast_titles(stem)]


def estimate_ratios(evaluator: Evaluator, alpha: float) -> pd.DataFrame:
    """A row for each ratio, with its flags. It is NaN where one of its means has no logarithm."""
    sample, arms = evaluator.sample, len(evaluator.sample.arms)
    if not (stems := _stems(sample)):
        raise DataError(
            f"The outcome {sample.outcome.name!r} has negative values, so a ratio of its means "
            "would depend on its origin. Read the difference, `ate`."
        )
    if sample.priced:
        evaluator = replace(evaluator, sample=sample.before_costs)
    against_control = np.eye(arms)[1:] - np.eye(arms)[0]

    def log_ratios(means: Floats) -> tuple[Floats, Floats]:
        logs = [_logarithm(means, _usable(sample, means, stem), stem) for stem in stems]
        values = np.concatenate([log[1:] - log[0] for log, _ in logs])
        return values, np.vstack([against_control * slope for _, slope in logs])

    found = delta_method(evaluator, evaluator.arm_queries, log_ratios)
    frame = found.table(ratio_names(sample), alpha)[[*COLUMNS, *ROBUST, "cautious_pvalue"]]
    logs = ["estimate", "lower", "upper", *ROBUST]
    with np.errstate(over="ignore"):
        frame[logs] = np.exp(frame[logs])
    return frame


def _stems(sample: Sample) -> list[str]:
    if sample.outcome.is_probability:
        return ["risk_ratio", "odds_ratio"]
    return ["mean_ratio"] if sample.outcome.is_positive else []


def _usable(sample: Sample, means: Floats, stem: str) -> Bools:
    """A mean that is fitted to zeros alone differs from zero by rounding, or by a model's guess."""
    above_zero, zero = sample.outcome.events_by_arm(sample.arm, sample.arms)
    usable = (means > 0) & (above_zero > 0)
    return usable & (means < 1) & (zero > 0) if stem == "odds_ratio" else usable


def _logarithm(means: Floats, usable: Bools, stem: str) -> tuple[Floats, Floats]:
    """The log of each mean or of its odds, and the derivative."""
    mean = np.where(usable, means, 0.5)
    rest = 1 - mean if stem == "odds_ratio" else 1.0
    return np.where(usable, np.log(mean / rest), np.nan), usable / (mean * rest)


def ratio_blocks(ratios: pd.DataFrame, sample: Sample, alpha: float) -> list[Block]:
    rows: list[list[Cell]] = [
        [
            ratio_label(str(name), sample),
            *map(ratio, [row.estimate, row.lower, row.upper]),
            p_value(row.pvalue),
        ]
        for name, row in ratios.iterrows()
    ]
    table = Table(["", "estimate", *interval_header(alpha), "p-value"], rows)
    blocks, notes = interval_blocks(table, ratios, ratio, (2, 3)), ratio_notes(ratios, sample)
    return [*blocks, Paragraph(" ".join(notes))] if notes else blocks


def ratio_label(name: str, sample: Sample) -> str:
    """A row's name and, where that alone would mislead, what it is a ratio of."""
    return f"{name} {sample.outcome.ratio_subject}".strip()


def ratio_notes(ratios: pd.DataFrame, sample: Sample) -> list[str]:
    """What a reader could otherwise get wrong."""
    notes = sample.outcome.ratio_remarks
    if sample.priced:
        notes.append("The ratios are before any cost.")
    if ratios["estimate"].isna().any():
        notes.append(UNDEFINED)
    return notes


def ratio(value: float) -> Number:
    return number(value, ".3f" if 0.01 <= value < 1000 else ".3g")

"""Results as the text of files, with the same bytes in every run."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._analyses.answer import Recommendation
from .._inference.narrow import ROBUST, is_flagged
from .._report.blocks import Cell, Number
from .._report.document import PaperTable, Summary, csv_text
from .._results.results import TransportResults

RESULTS_VERSION = 1
SUMMARY_SUFFIXES = {"text": "txt", "csv": "csv", "html": "html", "latex": "tex"}


def summary_text(summary: Summary | PaperTable, form: str) -> str:
    """A summary as text, CSV, HTML or LaTeX, with one line end after it."""
    return str(getattr(summary, f"as_{form}")()).rstrip("\n") + "\n"


def file_text(summary: Summary | PaperTable, form: str) -> str:
    """The same as a file of its own, which in HTML must state its encoding."""
    text = summary_text(summary, form)
    return '<!doctype html>\n<meta charset="utf-8">\n' + text if form == "html" else text


def results_json(res: TransportResults) -> str:
    """The estimates, with all that a script needs to tell whether to trust them."""
    overlap, table = res.overlap(), res._found.table(0.05)
    return json_text(
        {
            "version": RESULTS_VERSION,
            "estimates": res.summary_frame().to_dict("index"),
            "too_narrow": table[is_flagged(table)][ROBUST].to_dict("index"),
            "nobs": res.nobs,
            "cov_type": res.cov_type,
            "df": res.df.to_dict(),
            "policy": None if res.policy is None else str(res.policy),
            "verdict": res._answer.verdict(),
            "answerable": res.answerable,
            "best_bet": _advice(res._answer.best_bet),
            "recommendation": _advice(res.recommendation),
            "checks": res.robustness().tests.to_dict("index"),
            "overlap": {"ess": overlap.ess, "concerns": overlap.concerns},
            "notes": res.notes,
        }
    )


def with_flags(frame: pd.DataFrame, flagged: pd.DataFrame) -> pd.DataFrame:
    """A file outlives the warnings, so it gets any robust figures that stand beside its rows."""
    robust = flagged.filter(regex="^robust_").dropna(axis=1, how="all")
    return frame.assign(**{name: column.to_numpy() for name, column in robust.items()})


def _advice(advice: Recommendation) -> dict[str, Any]:
    worth = None
    if (gain := advice.worth) is not None:
        lower, upper = gain.conf_int()
        worth = {"estimate": gain.value, "std_err": gain.std_err, "lower": lower, "upper": upper}
    return {
        "policy": None if advice.policy is None else str(advice.policy),
        "targeted": advice.targeted,
        "shown": advice.shown,
        "reason": advice.reason,
        "worth": worth,
    }


def json_text(content: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def frame_csv(frame: pd.DataFrame) -> str:
    """A frame's columns as CSV with unrounded numbers, in which no cell runs as a formula."""
    rows = ([_cell(value) for value in row] for row in frame.itertuples(index=False, name=None))
    return csv_text([[str(name) for name in frame.columns], *rows])


def _cell(value: Any) -> Cell:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value is pd.NA or value != value:
        return ""
    return Number(repr(value), value) if isinstance(value, numbers.Real) else str(value)  # type: ignore[arg-type]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value

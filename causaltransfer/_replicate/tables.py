"""An experiment's summary as Markdown, aligned so that it also reads as plain text."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Mapping, Sequence

import pandas as pd

from .._report.blocks import number, p_value
from .experiments import BASELINE, ORACLE, REFERENCES, Experiment

TITLES = {
    "reward": "Reward",
    "regret": "Regret",
    "policy_error": "Policy error",
    "welfare_change": "Welfare change",
}
_FORMATS = {"reward": ".2f", "regret": ".3f", "policy_error": ".3f", "welfare_change": ",.0f"}
_FLAG_TITLES = {
    "failed": "Not fitted",
    "overlap_warning": "Overlap warning",
    "not_converged": "Not converged",
}
_MOST_REASONS = 5


def as_markdown(experiment: Experiment, runs: pd.DataFrame, summary: pd.DataFrame) -> str:
    """The tables, each under a sentence that says what it holds."""
    first, last = runs["seed"].min(), runs["seed"].max()
    seeds = f"{last - first + 1} runs, on seeds {first} to {last}"
    if first == last:
        seeds = f"One run, on seed {first}"
    parts = [
        f"# {experiment.title}",
        _wrap(f"{seeds}, valued on the target rows. {experiment.note}"),
        *(_by_setting(experiment, summary) if experiment.varied else _by_method(summary)),
        *_failures(runs),
    ]
    return "\n\n".join(parts) + "\n"


def _by_method(summary: pd.DataFrame) -> list[str]:
    others = summary[~summary["method"].isin([ORACLE, BASELINE])]
    learned = summary[~summary["method"].isin(REFERENCES)]
    means = {TITLES[name]: _with_spread(summary, name, "sd") for name in TITLES}
    gains = {
        TITLES[name]: [_number(value, ".2%") for value in others[f"{name}_improvement"]]
        for name in TITLES
        if name != "regret"
    }
    gains["p (reward)"] = _pvalues(others)
    counts = {title: learned[flag] for flag, title in _FLAG_TITLES.items()}
    return [
        "Mean (standard deviation) over the runs that could be fitted:",
        _table({"Method": summary["method"], **means}),
        "Relative improvement on Direct, and the paired t-test against it:",
        _table({"Method": others["method"], **gains}),
        "Number of runs:",
        _table({"Method": learned["method"], **counts}),
    ]


def _by_setting(experiment: Experiment, summary: pd.DataFrame) -> list[str]:
    rows = {label: summary[summary["method"] == label] for label in experiment.labels}
    learned = {label: own for label, own in rows.items() if label not in REFERENCES}
    settings = {str(experiment.varied): [f"{value:g}" for value in rows[ORACLE]["setting"]]}
    regrets = {k: _with_spread(own, "regret", "std_err") for k, own in rows.items() if k != ORACLE}
    pvalues = {label: _pvalues(own) for label, own in learned.items() if label != BASELINE}
    parts = [
        "Mean regret (its standard error) over the runs that could be fitted:",
        _table(settings | regrets),
        "The p-value of the paired t-test of the reward against Direct's:",
        _table(settings | pvalues),
    ]
    for flag, title in _FLAG_TITLES.items():
        counts = {label: list(own[flag]) for label, own in learned.items()}
        if not summary[flag].any():
            parts.append(f"{title}: in no run.")
        elif flag == "failed":
            treated = {"Mean rows treated": [f"{n:.1f}" for n in rows[ORACLE]["treated_rows"]]}
            parts += [f"{title}, in this many runs:", _table(settings | treated | counts)]
        elif all(own[flag].equals(own["fitted"]) for own in learned.values()):
            parts.append(f"{title}: in every run that was fitted.")
        else:
            parts += [f"{title}, in this many runs:", _table(settings | counts)]
    return parts


def _failures(runs: pd.DataFrame) -> list[str]:
    failed = runs[runs["failed"]]
    if failed.empty:
        return []
    # Messages that differ only in their numbers are one reason.
    kinds = failed["reason"].map(lambda reason: re.sub(r"[0-9][0-9.,e+-]*", "", reason))
    groups = sorted((group for _, group in failed["reason"].groupby(kinds)), key=len, reverse=True)
    lines = [
        textwrap.fill(f"- {len(group)} like this: {group.iloc[0]}", 80, subsequent_indent="  ")
        for group in groups[:_MOST_REASONS]
    ]
    if rest := sum(map(len, groups[_MOST_REASONS:])):
        lines.append(f"- {rest} for other reasons, which the file of runs gives.")
    lead = (
        f"{len(failed)} fits failed. The means leave them out, and so flatter a method that often "
        "fails. The reasons:"
    )
    return [_wrap(lead), "\n".join(lines)]


def _with_spread(rows: pd.DataFrame, measure: str, spread: str) -> list[str]:
    style = _FORMATS[measure]
    return [
        _number(mean, style) + ("" if math.isnan(size) else f" ({size:{style}})")
        for mean, size in zip(rows[measure], rows[f"{measure}_{spread}"], strict=True)
    ]


def _pvalues(rows: pd.DataFrame) -> list[str]:
    return [p_value(p).text or "-" for p in rows["reward_pvalue"]]


def _number(value: float, style: str) -> str:
    return number(value, style).text or "-"


def _wrap(text: str) -> str:
    return textwrap.fill(text, 80)


def _table(columns: Mapping[str, Sequence[object]]) -> str:
    """The first column is aligned left and the others right."""
    laid_out = []
    for position, (title, values) in enumerate(columns.items()):
        cells = [title, *map(str, values)]
        size = max(3, *map(len, cells))
        cells = [cell.rjust(size) if position else cell.ljust(size) for cell in cells]
        cells.insert(1, "-" * (size - 1) + (":" if position else "-"))
        laid_out.append(cells)
    return "\n".join(f"| {' | '.join(row)} |" for row in zip(*laid_out, strict=True))

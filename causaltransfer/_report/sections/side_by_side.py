"""Several results in one table, as economics journals print them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ..._inference.decision import Decision
from ..._inference.evaluator import Evaluator
from ..._inference.terms import TermsByName
from ..._rewards.rewards import ESTIMATOR_NAMES
from ..render.blocks import Cell, Table
from ..render.numbers import Number, count, formatter, number
from ..render.table import PaperTable
from . import describe
from .ratios import ratio, ratio_notes

_STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class ResultColumn:
    terms: TermsByName
    frame: pd.DataFrame
    evaluator: Evaluator
    decision: Decision | None
    poor_overlap: bool
    ratios: pd.DataFrame | None = None
    """Those that the table shows."""


class SideBySide(PaperTable):
    """Estimates over their errors, with a column for each result. `side_by_side` makes it.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
    >>> latex = ct.side_by_side([res, res.refit(cov_type="robust")]).as_latex()
    """


def tabulate(
    columns: Mapping[str, ResultColumn], terms: Mapping[str, str], stars: bool, digits: int | None
) -> SideBySide:
    """`terms` maps each row's term to its label."""
    rows: list[list[Cell]] = []
    errors_of: dict[str, list[float]] = {}
    outcomes = [column.evaluator.sample.outcome.name for column in columns.values()]
    for outcome, column in zip(outcomes, columns.values(), strict=True):
        errors_of.setdefault(outcome, []).extend(column.frame["std_err"])
    formats = [formatter(errors_of[outcome]) for outcome in outcomes]
    if digits is not None:
        formats = [lambda value: number(value, f".{digits}f")] * len(columns)
    for term, label in terms.items():
        cells = [
            _cells(column, term, show, stars, digits)
            for column, show in zip(columns.values(), formats, strict=True)
        ]
        rows += [[label, *(upper for upper, _ in cells)], ["", *(lower for _, lower in cells)]]
    facts = [_facts(column) for column in columns.values()]
    labels = dict.fromkeys(label for each in facts for label in each)
    labels = {label: None for label in labels if any(each.get(label) for each in facts)}
    footer: list[Sequence[Cell]] = [
        [label, *(each.get(label, "") for each in facts)] for label in labels
    ]
    note = "Standard errors in parentheses."
    shown = [(c.ratios, c.evaluator.sample) for c in columns.values() if c.ratios is not None]
    if shown:
        notes = dict.fromkeys(each for pair in shown for each in ratio_notes(*pair))
        note = " ".join([note, "Ratios have 95% intervals in brackets.", *notes])
    if stars:
        note += " * p<0.1, ** p<0.05, *** p<0.01."
    learned = (c for c in columns.values() if c.decision is not None and c.decision.held_out)
    if any(term.of_policy and term.name in terms for c in learned for term in c.terms.values()):
        note += " A learned policy's value and gains are held-out SE estimates."
    for name, column in columns.items():
        if column.decision is not None and column.decision.optimistic:
            note += (
                f" The rule in {name} was learned on these outcomes: its figures are optimistic."
            )
    return SideBySide(Table(["", *columns], rows, footer=footer, ruled=True), note)


def _cells(
    column: ResultColumn,
    term: str,
    show: Callable[[float], Number],
    stars: bool,
    digits: int | None,
) -> tuple[Cell, Cell]:
    """An estimate, and what stands below it."""
    below: Cell
    if term in column.frame.index:
        row = column.frame.loc[term]
        below = Number(f"({show(row.std_err)})", float(row.std_err))
    elif column.ratios is not None and term in column.ratios.dropna().index:
        row, show = column.ratios.loc[term], ratio if digits is None else show
        below = f"[{show(row.lower)}, {show(row.upper)}]"
    else:
        return "", ""
    marks = "".join("*" for level in _STARS if stars and row.pvalue < level)
    return Number(f"{show(row.estimate)}{marks}", float(row.estimate)), below


def _facts(column: ResultColumn) -> dict[str, Cell]:
    evaluator, sample, decision = column.evaluator, column.evaluator.sample, column.decision
    searched = None if decision is None else decision.policy_class
    folds, cluster, given = evaluator.fits[0].folds, sample.design.cluster, evaluator.arguments
    strata = sample.design.strata
    return {
        "Outcome": sample.outcome.name,
        "Population": f"{sample.population} (overlap)" if given.restrict else sample.population,
        "Source rows": count(sample.source.sum()),
        "Target rows": "margins" if sample.published else count((~sample.source).sum()),
        "Estimator": ESTIMATOR_NAMES[evaluator.estimator],
        **{each.label: describe.model_name(each) for each in evaluator.plan.nuisances.values()},
        "Folds": "" if folds is None else count(folds.max() + 1),
        "Clipping": "" if given.clip is None else f"{given.clip:g}",
        "Normalized": "yes" if given.normalize else "",
        "Survey weights": "yes" if sample.design.weighted else "",
        "Cost": describe.costs(sample) if sample.priced else "",
        "Policy": "" if decision is None else searched.title() if searched else "given rule",
        "Std err": describe.ERROR_WORDS[evaluator.error_type()],
        "Clusters": "" if cluster is None else count(cluster.max() + 1),
        "Strata": "" if strata is None else count(len(strata.labels)),
        "Overlap": "POOR" if column.poor_overlap else "",
    }

"""Several results in one table, as economics journals print them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ..._inference.decision import Decision
from ..._inference.evaluator import Evaluator
from ..._inference.terms import TermsByName
from ..._rewards.carrying import ESTIMATOR_NAMES
from ..render import escape
from ..render import formats as render
from ..render.blocks import Cell, Paragraph, Table
from ..render.document import csv_text
from ..render.numbers import Number, count, formatter, number
from . import describe

_STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class ResultColumn:
    terms: TermsByName
    frame: pd.DataFrame
    evaluator: Evaluator
    decision: Decision | None
    poor_overlap: bool


@dataclass(frozen=True, repr=False)
class SideBySide:
    """Estimates over their errors, with a column for each result."""

    _table: Table
    _note: str

    def as_text(self) -> str:
        """Plain text."""
        return render.text("", [self._table, Paragraph(self._note)])

    def as_markdown(self) -> str:
        """A pipe table."""
        header, *rows = (
            "| " + " | ".join(escape.markdown(str(cell)) for cell in row) + " |"
            for row in self._table.all_rows
        )
        rule = "|:--|" + "--:|" * (len(self._table.header) - 1)
        return "\n".join([header, rule, *rows, "", escape.markdown(self._note)])

    def as_html(self) -> str:
        """An HTML fragment that takes its colours from the page."""
        return render.html("", [self._table, Paragraph(self._note)])

    def as_latex(self) -> str:
        """A booktabs tabular and its note, to put inside a table environment."""
        note = rf"\par\smallskip{{\footnotesize {escape.latex(self._note)}\par}}"
        return f"{render.latex_table(self._table)}\n{note}\n"

    def as_csv(self) -> str:
        """CSV with unrounded numbers and no stars. Each error stands below its estimate."""
        return csv_text([*self._table.all_rows, [self._note]])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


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
        estimates: list[Cell] = [label]
        errors: list[Cell] = [""]
        for column, show in zip(columns.values(), formats, strict=True):
            row = column.frame.loc[term] if term in column.frame.index else None
            marks = (
                "*" * sum(row.pvalue < level for level in _STARS)
                if stars and row is not None
                else ""
            )
            estimates.append(
                "" if row is None else Number(f"{show(row.estimate)}{marks}", float(row.estimate))
            )
            errors.append(
                "" if row is None else Number(f"({show(row.std_err)})", float(row.std_err))
            )
        rows += [estimates, errors]
    facts = [_facts(column) for column in columns.values()]
    labels = dict.fromkeys(label for each in facts for label in each)
    labels = {label: None for label in labels if any(each.get(label) for each in facts)}
    footer: list[Sequence[Cell]] = [
        [label, *(each.get(label, "") for each in facts)] for label in labels
    ]
    note = "Standard errors in parentheses."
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


def _facts(column: ResultColumn) -> dict[str, Cell]:
    evaluator, sample, decision = column.evaluator, column.evaluator.sample, column.decision
    searched = None if decision is None else decision.policy_class
    folds, cluster, given = evaluator.fits[0].folds, sample.design.cluster, evaluator.arguments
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
        "Overlap": "POOR" if column.poor_overlap else "",
    }

"""Several results in one table, as economics journals print them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ..._inference.decision import POLICY_TERMS, Decision
from ..._inference.evaluator import Evaluator
from ..._rewards.carrying import ESTIMATOR_NAMES
from ..render import escape
from ..render import formats as render
from ..render.blocks import Cell, Paragraph, Table
from ..render.document import csv_text
from ..render.numbers import Number, count, formatter, number
from . import describe

_STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True)
class Column:
    terms: pd.DataFrame
    evaluator: Evaluator
    decision: Decision | None
    poor_overlap: bool
    restricted: bool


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
    columns: Mapping[str, Column], terms: Mapping[str, str], stars: bool, digits: int | None
) -> SideBySide:
    """`terms` maps each row's term to its label."""
    rows: list[list[Cell]] = []
    errors_of: dict[str, list[float]] = {}
    outcomes = [column.evaluator.sample.names.outcome for column in columns.values()]
    for outcome, column in zip(outcomes, columns.values(), strict=True):
        errors_of.setdefault(outcome, []).extend(column.terms["std_err"])
    formats = [formatter(errors_of[outcome]) for outcome in outcomes]
    if digits is not None:
        formats = [lambda value: number(value, f".{digits}f")] * len(columns)
    for term, label in terms.items():
        estimates: list[Cell] = [label]
        errors: list[Cell] = [""]
        for column, show in zip(columns.values(), formats, strict=True):
            row = column.terms.loc[term] if term in column.terms.index else None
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
    labels = [label for label in facts[0] if any(each[label] != "" for each in facts)]
    footer: list[Sequence[Cell]] = [[label, *(each[label] for each in facts)] for label in labels]
    note = "Standard errors in parentheses." + " * p<0.1, ** p<0.05, *** p<0.01." * stars
    learned = any(c.decision is not None and c.decision.held_out for c in columns.values())
    if learned and set(terms) & set(POLICY_TERMS):
        note += " A learned policy's value and gains are held-out SE estimates."
    for name, column in columns.items():
        if column.decision is not None and column.decision.optimistic:
            note += (
                f" The rule in {name} was learned on these outcomes: its figures are optimistic."
            )
    return SideBySide(Table(["", *columns], rows, footer=footer, ruled=True), note)


def _facts(column: Column) -> dict[str, Cell]:
    evaluator, sample, decision = column.evaluator, column.evaluator.sample, column.decision
    searched = None if decision is None else decision.policy_class
    labels = evaluator.fits[0].labels
    models = ("outcome", "propensity", "sampling")
    return {
        "Outcome": sample.names.outcome,
        "Population": sample.population + " (overlap)" * column.restricted,
        "Source rows": count(sample.source.sum()),
        "Target rows": count((~sample.source).sum()),
        "Estimator": ESTIMATOR_NAMES[evaluator.estimator],
        **{f"{role.title()} model": describe.model_name(evaluator, role) for role in models},
        "Folds": "" if labels is None else count(labels.max() + 1),
        "Clipping": "" if evaluator.plan.clip is None else f"{evaluator.plan.clip:g}",
        "Normalized": "yes" * evaluator.normalize,
        "Survey weights": "yes" * sample.weighted,
        "Cost": str(sample.names.cost or ""),
        "Policy": "" if decision is None else searched.title() if searched else "given rule",
        "Std err": describe.ERROR_WORDS[evaluator.error_type(evaluator.estimator)],
        "Clusters": "" if sample.cluster is None else count(sample.cluster.max() + 1),
        "Overlap": "POOR" * column.poor_overlap,
    }

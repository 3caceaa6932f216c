"""The summary of a comparison of studies."""

from __future__ import annotations

import math

from ..._data.columns import level_label
from ..._diagnostics.robustness import LEVEL
from ..._diagnostics.studies.comparison import StudyComparison
from ..._diagnostics.studies.new_site import LEAST_SITES
from ..render.blocks import Block, Cell, Fields, Heading, Paragraph, Table
from ..render.document import Summary
from ..render.numbers import count, formatter, interval_header, number, p_value
from .describe import POPULATION_WORDS

_QUESTIONS = {"levels": "same level of outcome", "effects": "same effect"}


def summarize_studies(found: StudyComparison) -> Summary:
    where = POPULATION_WORDS[found.sample.population]
    blocks: list[Block] = [Paragraph(_verdict(found)), Paragraph(_new_site(found))]
    blocks += [Heading("Agreement, given the covariates"), _tests(found)]
    blocks += [Heading(f"Each study alone, carried to {where}"), _carried(found)]
    reasons: dict[str, list[str]] = {}
    for label, reason in found.left_out.items():
        reasons.setdefault(reason, []).append(level_label(label))
    blocks += [
        Paragraph(f"Left out of this table only: {', '.join(labels)}. {reason}")
        for reason, labels in reasons.items()
    ]
    before = ", before any cost" if found.sample.priced else ""
    blocks += [Heading(f"Each study predicted from the others{before}"), _held_out(found)]
    notes = list(found.studies.notes)
    if found.sample.arms.many:
        notes.append("The tests cover all arms. For the tables of another effect, pass term=.")
    if notes:
        blocks += [Heading("Notes"), Fields([(f"{k}.", each) for k, each in enumerate(notes, 1)])]
    return Summary(f"{found.term.name} by {found.studies.column}", blocks)


def _verdict(found: StudyComparison) -> str:
    levels, effects = found.tests["pvalue"] < LEVEL
    studies = f"the {len(found.studies.labels)} studies"
    if effects:
        return (
            f"The effect differs between {studies} by more than the covariates explain. So it may "
            "differ in the population too, and the pooled interval does not allow for that."
        )
    if found.tests["df"]["effects"] == 0:
        return f"The effects of {studies} cannot be compared, as too few have rows in two arms."
    agreed = f"The effect is not shown to differ between {studies}, given the covariates"
    if levels:
        return (
            f"{agreed}, but the level of the outcome does. So trust the carried effects and gains "
            "more than the carried levels."
        )
    return f"{agreed}, and nor is the level of the outcome."


def _new_site(found: StudyComparison) -> str:
    lower, upper = found.prediction_interval
    if math.isinf(lower):
        return f"A prediction for a new site needs at least {LEAST_SITES} studies."
    show = formatter([found.pooled.std_err], 2)
    return (
        f"At a new site, {found.term.label} lies between {show(lower)} and {show(upper)} "
        f"({100 * (1 - found.alpha):g}% prediction interval). The sites' true effects have a "
        f"standard deviation of about {show(found.spread)}, and twice that is a scale for gamma "
        "in worst_case()."
    )


def _tests(found: StudyComparison) -> Table:
    rows: list[list[Cell]] = [
        [_QUESTIONS[name], number(row.statistic, ".2f"), count(row.df), p_value(row.pvalue)]
        for name, row in found.tests.iterrows()
    ]
    return Table(["hypothesis", "chi2", "df", "p-value"], rows)


def _carried(found: StudyComparison) -> Table:
    pooled = found.pooled
    show = formatter([pooled.std_err, *found.frame["std_err"]])
    columns = ["estimate", "std_err", "lower", "upper"]
    rows: list[list[Cell]] = [
        [level_label(label), count(row["n"]), *map(show, row[columns]), row["note"]]
        for label, row in found.frame.iterrows()
    ]
    figures = map(show, [pooled.value, pooled.std_err, *pooled.conf_int(found.alpha)])
    footer: list[list[Cell]] = [["all studies", count(found.sample.source.sum()), *figures, ""]]
    header = ["", "rows", "estimate", "std err", *interval_header(found.alpha), ""]
    return Table(header, rows, footer=footer)


def _held_out(found: StudyComparison) -> Table:
    show, columns = formatter(found.held_out["std_err"], 2), ["own", "predicted", "difference"]
    rows: list[list[Cell]] = [
        [
            level_label(label),
            count(row["n"]),
            *map(show, row[[*columns, "std_err"]]),
            p_value(row["pvalue"]),
            row["note"],
        ]
        for label, row in found.held_out.iterrows()
    ]
    return Table(["", "rows", "own", "others", "gap", "std err", "p-value", ""], rows)

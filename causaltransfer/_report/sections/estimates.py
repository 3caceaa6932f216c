"""The summary's tables of estimates."""

from __future__ import annotations

from collections.abc import Sequence

from ..._diagnostics.findings import Findings
from ..._diagnostics.rivals import JointTest
from ..._inference.estimate import Estimates
from ..render.blocks import Block, Cell, Paragraph, Table
from ..render.numbers import formatter, interval_header, p_value
from . import describe
from .ratios import ratio_blocks

_MUCH_WIDER = 1.1


def error_words(found: Findings) -> str:
    kind = found.estimates.cov_type
    words = describe.ERROR_WORDS[kind]
    if kind == "bootstrap":
        words += f", {found.evaluator.arguments.draws} draws"
    if _second(found) is not None:
        words += "; the robust one allows for few rows"
        if not found.evaluator.plan.has_learner():
            words += " and one wrong side"
    return words


def estimates_blocks(found: Findings, arms_differ: JointTest | None, alpha: float) -> list[Block]:
    """Each arm's value and effect."""
    names = arm_rows(found)
    blocks: list[Block] = [terms_table(found, names, alpha)]
    if found.sample.outcome.is_probability:
        blocks += ratio_blocks(found.ratios(alpha), found.sample, alpha)
    if arms_differ is not None:
        p = str(p_value(arms_differ.pvalue))
        blocks.append(
            Paragraph(
                f"Test that all arms have the same mean: chi2 = {arms_differ.statistic:.2f} on "
                f"{arms_differ.df} df, p {p.replace('<', '< ') if '<' in p else '= ' + p}. Each "
                "interval above holds alone, with no allowance for the others."
            )
        )
    return blocks + narrow_alerts(found, names, alpha)


def terms_table(found: Findings, names: Sequence[str], alpha: float) -> Table:
    frame, second = found.estimates.frame(list(found.terms), alpha), _second(found)
    show, errors = formatter(frame["std_err"]), ["std_err"]
    if second is not None:
        frame, errors = frame.assign(robust=second.std_err), ["std_err", "robust"]
    figures = frame.to_dict("index")
    rows: list[list[Cell]] = [
        [
            name,
            *(show(figures[name][column]) for column in ("estimate", *errors, "lower", "upper")),
            "" if found.terms[name].null is None else p_value(figures[name]["pvalue"]),
        ]
        for name in names
    ]
    header = ["", "estimate", "std err", *errors[1:], *interval_header(alpha), "p-value"]
    return Table(header, rows)


def _second(found: Findings) -> Estimates | None:
    """The errors to show beside those that were asked for."""
    return found.robust if found.estimates.cov_type in ("eif", "sandwich") else None


def arm_rows(found: Findings) -> list[str]:
    return [name for name, term in found.terms.items() if not term.of_policy]


def narrow_alerts(found: Findings, names: Sequence[str], alpha: float) -> list[Block]:
    return [Paragraph(caution, alert=True) for caution in too_narrow(found, names, alpha)]


def too_narrow(found: Findings, names: Sequence[str], alpha: float) -> list[str]:
    """A caution, if some term's robust interval is much wider than the one that was asked for."""
    if (second := _second(found)) is None or found.overlap.concerns:
        return []
    asked, robust = (each.interval(alpha) for each in (found.estimates, second))
    widths = zip(asked["upper"] - asked["lower"], robust["upper"] - robust["lower"], strict=True)
    ratios = {
        name: wide / width
        for name, (width, wide) in zip(found.terms, widths, strict=True)
        if name in names and width > 0 and wide > _MUCH_WIDER * width
    }
    if not ratios:
        return []
    worst = max(ratios, key=lambda name: ratios[name])
    by = f"{ratios[worst] - 1:.0%}" if ratios[worst] < 10 else "many times"
    return [
        f"The robust interval for {worst} is {by} wider than the one reported, which is likely too "
        'narrow. Use cov_type="robust".'
    ]

"""Words for the question, the data and the models."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from .._estimator.sample import Sample
from .._fitting.nuisance import Nuisance
from .._inference.evaluator import Evaluator
from .._inference.narrow import ROBUST, is_flagged
from .._models.auto import AutoModel
from .._policies.benefit.learner import BenefitLearner
from .._report.blocks import Block, Cell, Fields, Heading, Number, Paragraph, Table, general
from .._report.document import Summary, parts_of
from .._types import Price

COV_TYPE_WORDS = {
    "eif": "efficiency bound",
    "sandwich": "sandwich",
    "robust": "robust",
    "bootstrap": "bootstrap",
}
_ESTIMATOR_WORDS = {
    "se": "SE (doubly robust, semiparametric efficient)",
    "direct": "Direct (the outcome model alone)",
    "ipw": "IPW (the weights alone)",
}
POOR_OVERLAP = "WARNING: poor overlap. Do not rely on these estimates."
NARROW = 'An interval with a robust one below it is likely too narrow. Use cov_type="robust".'
_LONGEST_TERMS = 120


def population_words(evaluator: Evaluator) -> str:
    whole = evaluator.sample.population.words
    return f"{whole}'s region of overlap" if evaluator.arguments.restrict else whole


def setting_lines(evaluator: Evaluator) -> list[tuple[str, str]]:
    """What is estimated, for whom, and from how many rows."""
    sample, arms = evaluator.sample, evaluator.sample.arms
    better = "larger" if sample.sign > 0 else "smaller"
    treatment = f"{arms.column} = {arms.labels[1]}"
    if arms.many:
        treatment = f"{arms.column}, with {len(arms)} arms; the control is {arms.names[0]!r}"
    if sample.priced:
        treatment += f"; every value and effect is net of its cost, {cost_words(sample)}"
    pairs = [
        (
            "Estimand",
            f"{sample.outcome.estimand} in {population_words(evaluator)}; {better} is better",
        ),
        ("Treatment", treatment),
        ("Estimator", _ESTIMATOR_WORDS[evaluator.estimator]),
        ("Source", source_words(sample) + sample.design.words("source")),
        ("Follow-up", "; ".join(sample.outcome.follow_up_counts(sample.source))),
        ("Target", sample.population.setting(sample)),
    ]
    return [(label, words) for label, words in pairs if words]


def source_words(sample: Sample) -> str:
    sizes = sample.arms.listed([f"{rows.sum():,}" for rows in sample.in_arm])
    return f"{sample.source.sum():,} rows ({sizes})"


def outcome_axis(sample: Sample, difference: bool) -> str:
    """The label for an axis of means or of changes in the outcome, with the better way."""
    what = "change in mean" if difference else "mean"
    return f"{what} {sample.outcome.name}\n({'higher' if sample.sign > 0 else 'lower'} is better)"


def cost_words(sample: Sample) -> str:
    def shown(price: Price) -> str:
        return price if isinstance(price, str) else str(general(price))

    control, *others = sample.prices
    if control == 0 and len(set(others)) == 1:
        return shown(others[0])
    return sample.arms.listed(list(map(shown, sample.prices)))


def model_lines(evaluator: Evaluator, performance: pd.DataFrame | None) -> list[tuple[str, str]]:
    """Each nuisance's model and, under cross-fitting, how well it predicts."""
    pairs, fits = [], evaluator.fits
    for nuisance in evaluator.plan.nuisances.values():
        if not nuisance.is_reported:
            continue
        pairs.append((nuisance.label, ": ".join(model_words(nuisance, _LONGEST_TERMS))))
        if performance is not None and nuisance.model is not None and nuisance.cross_fitted:
            pairs += _skill(performance, nuisance)
    if (folds := fits[0].folds) is not None:
        repeats = f", repeated {len(fits)} times" if len(fits) > 1 else ""
        pairs.append(("Cross-fitting", f"{folds.max() + 1} folds{repeats}"))
    if evaluator.arguments.normalize:
        pairs.append(("Weights", "normalized in each arm"))
    return pairs


def model_words(nuisance: Nuisance, longest: int | None = None) -> tuple[str, ...]:
    """The kind of model, then any terms or, if those are longer than `longest`, their number."""
    words, model = model_name(nuisance), nuisance.model
    if model is None:
        return (words,)
    if nuisance.arm_groups != [None]:
        words += ", in each arm"
    elif model.design.pooled:
        words += ", pooled"
    terms = model.design.encoder.terms
    long = longest is not None and len(str(terms)) > longest
    return words, model.terms_words or (f"{len(terms.products)} terms" if long else str(terms))


def benefit_words(learner: BenefitLearner) -> str:
    """The model of the benefit."""
    if (model := learner.choice) is None:
        return "a Bayesian average of simple shapes"
    if isinstance(model, AutoModel):
        return "a Bayesian average of simple shapes, stacked with boosted trees"
    return f"{model.name} in {model.design.encoder.terms}"


def model_name(nuisance: Nuisance) -> str:
    if nuisance.known is None:
        return nuisance.require_model().name
    values = nuisance.known[nuisance.sample.source]
    if (values == 1).all():
        return "none"
    if (values != values[0]).any():
        return "known"
    known = (output.slot.of({nuisance.name: values})[0] for output in nuisance.outputs)
    return f"known, {', '.join(str(general(value)) for value in known)}"


def _skill(performance: pd.DataFrame, nuisance: Nuisance) -> list[tuple[str, str]]:
    pairs, outputs = [], [each for each in nuisance.outputs if each.title in performance.index]
    for output in outputs:
        row = performance.loc[output.title]
        label = f"  {nuisance.sample.arms.names[output.slot.arm or 0]}" if len(outputs) > 1 else ""
        chosen = (
            f"{row['chosen']}; " if nuisance.is_learner and row["chosen"] != row["model"] else ""
        )
        measures = {"R2": row["r2"], "AUC": row["auc"]}
        skill = ", ".join(f"{k} {v:z.3f}" for k, v in measures.items() if not pd.isna(v))
        pairs.append((label, f"{chosen}out of fold {skill or 'constant'}"))
    return pairs


def flagged(summary: Summary, poor_overlap: bool, cautions: Sequence[str] = ()) -> Summary:
    """No analysis is better than the overlap beneath it, so its summary says that first."""
    title, blocks = parts_of(summary)
    alerts = [POOR_OVERLAP, *cautions] if poor_overlap else cautions
    return Summary(title, [*(Paragraph(text, alert=True) for text in alerts if text), *blocks])


def interval_blocks(
    table: Table, figures: pd.DataFrame, show: Callable[[float], Number], limits: Sequence[int]
) -> list[Block]:
    """A table in which each flagged interval has the robust one below it, and then an alert.

    `figures` has a row for each of its rows and of its footer's. `limits` are the places of the
    columns that hold the lower and the upper limit.
    """
    if not is_flagged(figures).any():
        return [table]
    robust = iter(figures[ROBUST].to_numpy())

    def marked(rows: Sequence[Sequence[Cell]]) -> list[Sequence[Cell]]:
        lines: list[Sequence[Cell]] = []
        for row, ends in zip(rows, robust, strict=False):
            if pd.isna(ends[0]):
                lines.append(row)
                continue
            below: list[Cell] = ["  robust", *[""] * (len(row) - 1)]
            below[limits[0]], below[limits[1]] = map(show, ends)
            lines += [row, below]
        return lines

    rows, footer = marked(table.rows), marked(table.footer)
    return [replace(table, rows=rows, footer=footer), Paragraph(NARROW, alert=True)]


def without_repeats(blocks: Sequence[Block]) -> list[Block]:
    """The blocks, with the key to the flags below only the first table that needs it."""
    key = Paragraph(NARROW, alert=True)
    return [each for k, each in enumerate(blocks) if each != key or k == blocks.index(key)]


def note_blocks(notes: Sequence[str]) -> list[Block]:
    numbered = [(f"{k}.", note) for k, note in enumerate(notes, 1)]
    return [Heading("Notes"), Fields(numbered)] if notes else []

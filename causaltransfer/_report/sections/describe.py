"""Words for the question, the data and the models."""

from __future__ import annotations

import pandas as pd

from ..._data.sample import Sample
from ..._inference.evaluator import Evaluator
from ..._nuisance.records.base import Nuisance
from ..._nuisance.records.tilt import PopulationTilt, Tilt
from ..._types import Price
from ..render.numbers import general
from .targets import margins_words

POPULATION_WORDS = {
    "target": "the target",
    "entire": "the entire population",
    "source": "the source",
}
SHARE_WORDS = {"target": "target", "entire": "all", "source": "source"}
ERROR_WORDS = {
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
_LONGEST_TERMS = 120


def population(evaluator: Evaluator) -> str:
    whole = POPULATION_WORDS[evaluator.sample.population]
    return f"{whole}'s region of overlap" if evaluator.arguments.restrict else whole


def setting(evaluator: Evaluator) -> list[tuple[str, str]]:
    """What is estimated, for whom, and from how many rows."""
    sample, arms = evaluator.sample, evaluator.sample.arms
    better = "larger" if sample.sign > 0 else "smaller"
    treatment = f"{arms.column} = {arms.labels[1]}"
    if arms.many:
        treatment = f"{arms.column}, with {len(arms)} arms; the control is {arms.names[0]!r}"
    if sample.priced:
        treatment += f"; every value and effect is net of its cost, {costs(sample)}"
    sizes = by_arm(sample, [f"{rows.sum():,}" for rows in sample.in_arm])
    pairs = [
        (
            "Estimand",
            f"{sample.outcome.estimand} in {population(evaluator)}; {better} is better",
        ),
        ("Treatment", treatment),
        ("Estimator", _ESTIMATOR_WORDS[evaluator.estimator]),
        ("Source", f"{sample.source.sum():,} rows ({sizes}){_design(sample, 'source')}"),
        *sample.outcome.follow_up(sample.source),
    ]
    if sample.published is not None:
        pairs.append(("Target", margins_words(sample.published.margins)))
    elif not sample.source.all():
        pairs.append(("Target", f"{(~sample.source).sum():,} rows{_design(sample, 'target')}"))
    return pairs


def by_arm(sample: Sample, figures: list[str]) -> str:
    """A figure for each arm, as in "20 treated, 30 control"."""
    if sample.arms.many:
        return ", ".join(
            f"{n}: {figure}" for n, figure in zip(sample.arms.names, figures, strict=True)
        )
    return f"{figures[1]} treated, {figures[0]} control"


def costs(sample: Sample) -> str:
    def shown(price: Price) -> str:
        return price if isinstance(price, str) else str(general(price))

    control, *others = sample.prices
    if control == 0 and len(set(others)) == 1:
        return shown(others[0])
    return by_arm(sample, list(map(shown, sample.prices)))


def models(evaluator: Evaluator, performance: pd.DataFrame | None) -> list[tuple[str, str]]:
    """Each nuisance's model and, under cross-fitting, how well it predicts."""
    pairs, fits = [], evaluator.fits
    for nuisance in evaluator.plan.nuisances.values():
        if not is_reported(nuisance):
            continue
        pairs.append((nuisance.label, model_words(nuisance, _LONGEST_TERMS)))
        if performance is not None and nuisance.model is not None and nuisance.cross_fitted:
            pairs += _skill(performance, nuisance)
    if (folds := fits[0].folds) is not None:
        repeats = f", repeated {len(fits)} times" if len(fits) > 1 else ""
        pairs.append(("Cross-fitting", f"{folds.max() + 1} folds{repeats}"))
    if evaluator.arguments.normalize:
        pairs.append(("Weights", "normalized in each arm"))
    return pairs


def model_words(nuisance: Nuisance, longest: int | None) -> str:
    """The kind of model, then its terms or, if those are longer than `longest`, their number."""
    words = model_name(nuisance)
    if nuisance.model is None:
        return words
    if nuisance.arm_groups != [None]:
        words += ", in each arm"
    elif nuisance.model.design.pooled:
        words += ", pooled"
    if isinstance(nuisance, Tilt) and nuisance.sample.published is not None:
        return f"{words}: the margins"
    terms = nuisance.model.design.encoder.terms
    long = longest is not None and len(str(terms)) > longest
    return f"{words}: {len(terms.products)} terms" if long else f"{words}: {terms}"


def is_reported(nuisance: Nuisance) -> bool:
    """Whether a reader should hear of it. The rest only serve the others, or change nothing."""
    return model_name(nuisance) != "none" and not isinstance(nuisance, PopulationTilt)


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


def _design(sample: Sample, where: str) -> str:
    design, words = sample.design, ""
    if where in design.weighted:
        words += ", with survey weights"
    rows = sample.source == (where == "source")
    if design.units(rows) < rows.sum():
        words += f", in {design.units(rows):,} clusters"
    if strata := design.strata_in(rows):
        words += f", from {strata:,} strata"
    return words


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

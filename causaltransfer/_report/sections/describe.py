"""Words for the question, the data and the models."""

from __future__ import annotations

import pandas as pd

from ..._data.sample import Sample
from ..._inference.evaluator import Evaluator
from ..._nuisance.models.base import FormulaModel
from ..render.numbers import general

POPULATION_WORDS = {
    "target": "the target",
    "entire": "the entire population",
    "source": "the source",
}
SHARE_WORDS = {"target": "target", "entire": "all", "source": "source"}
ERROR_WORDS = {"eif": "efficiency bound", "sandwich": "sandwich", "bootstrap": "bootstrap"}
_ESTIMATOR_WORDS = {
    "se": "SE (doubly robust, semiparametric efficient)",
    "direct": "Direct (the outcome model alone)",
    "ipw": "IPW (the weights alone)",
}
_LONGEST_TERMS = 120


def population(sample: Sample, restricted: bool) -> str:
    return POPULATION_WORDS[sample.population] + "'s region of overlap" * restricted


def setting(evaluator: Evaluator, restricted: bool) -> list[tuple[str, str]]:
    """What is estimated, for whom, and from how many rows."""
    sample, names = evaluator.sample, evaluator.sample.names
    where = population(sample, restricted)
    better = "larger" if sample.sign > 0 else "smaller"
    treatment = f"{names.treat} = {names.treated}"
    if names.cost != 0:
        price = names.cost if isinstance(names.cost, str) else general(names.cost)
        treatment += f"; every value and effect is net of its cost, {price}"
    treated, control = ((sample.arm == a).sum() for a in (1, 0))
    source = f"{treated + control:,} rows ({treated:,} treated, {control:,} control)"
    pairs = [
        ("Estimand", f"mean of {names.outcome} in {where}; {better} is better"),
        ("Treatment", treatment),
        ("Estimator", _ESTIMATOR_WORDS[evaluator.estimator]),
        ("Source", source + _design(sample, source=True)),
    ]
    if sample.population != "source":
        pairs.append(("Target", f"{(~sample.source).sum():,} rows" + _design(sample, source=False)))
    return pairs


def models(evaluator: Evaluator, performance: pd.DataFrame | None) -> list[tuple[str, str]]:
    """Each nuisance's model and, under cross-fitting, how well it predicts."""
    sample, plan, fits = evaluator.sample, evaluator.plan, evaluator.fits
    pairs = []
    for role in ("outcome", "propensity", "sampling")[: 2 if sample.population == "source" else 3]:
        words = model_name(evaluator, role)
        if role in plan.models:
            terms = plan.models[role].design.encoder.terms
            shown = (
                str(terms) if len(str(terms)) <= _LONGEST_TERMS else f"{len(terms.products)} terms"
            )
            if role == "outcome":
                words += ", pooled" if plan.models[role].design.pooled else ", in each arm"
            words += f": {shown}"
        pairs.append((f"{role.title()} model", words))
        if performance is not None and role in plan.models:
            pairs += _skill(performance, role, not isinstance(plan.models[role], FormulaModel))
    if (labels := fits[0].labels) is not None:
        repeats = f", repeated {len(fits)} times" * (len(fits) > 1)
        pairs.append(("Cross-fitting", f"{labels.max() + 1} folds{repeats}"))
    if evaluator.normalize:
        pairs.append(("Weights", "normalized in each arm"))
    return pairs


def model_name(evaluator: Evaluator, role: str) -> str:
    plan, sample = evaluator.plan, evaluator.sample
    if role in plan.models:
        return plan.models[role].name
    if role == "sampling" and sample.population == "source":
        return "none"
    values = plan.known[role][sample.source]
    return f"known, {general(values[0])}" if (values == values[0]).all() else "known"


def _design(sample: Sample, source: bool) -> str:
    words = ", with survey weights" * sample.weighted
    if sample.cluster is not None:
        words += f", in {sample.units(sample.source == source):,} clusters"
    return words


def _skill(performance: pd.DataFrame, role: str, learner: bool) -> list[tuple[str, str]]:
    rows = {"  control": "mu0", "  treated": "mu1"} if role == "outcome" else {"": role}
    pairs = []
    for label, name in rows.items():
        row = performance.loc[name]
        chosen = f"{row['chosen']}; " * (learner and row["chosen"] != row["model"])
        measures = {"R2": row["r2"], "AUC": row["auc"]}
        skill = ", ".join(f"{k} {v:z.3f}" for k, v in measures.items() if not pd.isna(v))
        pairs.append((label, f"{chosen}out of fold {skill or 'constant'}"))
    return pairs

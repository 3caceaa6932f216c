"""Whether the source can determine the formula models, and how well every model predicts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.sample import ARMS, Sample
from .._errors import DataError, listing
from .._types import Floats, Ints
from .fit import NUISANCES, Fit, Part, arm_groups
from .models.base import FittedFormula, FormulaModel
from .models.glm import RANK_TOLERANCE
from .plan import Plan

ROWS_PER_COEFFICIENT = 10


def check_outcome_model(sample: Sample, plan: Plan, splits: Sequence[Ints | None]) -> list[str]:
    """Refuse a formula whose predictions for the population the source cannot determine."""
    model = plan.models["outcome"]
    if not isinstance(model, FormulaModel):
        return []
    cautions = []
    for arms in arm_groups("outcome", model):
        rows = np.flatnonzero(Part("outcome", arms, None).training(sample, None))
        where = "the source" if len(arms) > 1 else f"the source's {ARMS[arms[0]]} arm"
        inputs = model.inputs(rows, sample.arm[rows])
        values, vectors = np.linalg.eigh(inputs.T @ inputs)
        free = vectors[:, values <= RANK_TOLERANCE * values.max(initial=0.0)]
        rank = len(values) - free.shape[1]
        held_out = max(0 if s is None else np.bincount(s[rows]).max() for s in splits)
        if len(rows) - held_out <= rank:
            raise DataError(
                f"Too few rows: {where} has {len(rows) - held_out} rows to fit an outcome model "
                f"with {len(values)} coefficients. Use fewer terms{' or folds' * bool(held_out)}, "
                'or outcome="auto".'
            )
        for arm in arms if free.size else ():
            _require_determined(sample, model, arm, free, where)
        if not held_out and len(rows) < ROWS_PER_COEFFICIENT * rank:
            cautions.append(
                f"The outcome model has {rank} coefficients for the {len(rows)} rows of {where}, "
                "so its residuals, and the errors, tend to be too small. Use folds= or fewer terms."
            )
        elif not held_out and sample.cluster is not None:
            cautions += _cluster_caution(inputs, sample.cluster[rows], rank, where)
    return cautions


def _cluster_caution(inputs: Floats, cluster: Ints, rank: int, where: str) -> list[str]:
    """Terms that are constant within clusters are fitted to the clusters, not to the rows."""
    within = inputs - pd.DataFrame(inputs).groupby(cluster).transform("mean").to_numpy()
    between = rank - (np.linalg.eigvalsh(within.T @ within) > RANK_TOLERANCE * len(inputs)).sum()
    count = len(np.unique(cluster))
    if between < 2 or count >= ROWS_PER_COEFFICIENT * between:
        return []
    return [
        f"The outcome model has {between} cluster-level coefficients for the {count} clusters of "
        f"{where}, so the errors tend to be too small. Use folds= or fewer terms."
    ]


def check_known_scores(sample: Sample, plan: Plan) -> list[str]:
    """Cautions about known scores that the sizes of the samples, or of the arms, contradict."""
    cautions = []
    for role, score in plan.known.items():
        part = Part(role, (0, 1), None)
        rows, ones = part.training(sample, None), part.response(sample) == 1
        inverse = np.divide(1, score, out=np.zeros(sample.n), where=ones)
        excess = (sample.weights * (inverse - 1))[rows]
        excess = excess if sample.cluster is None else np.bincount(sample.cluster[rows], excess)
        if abs(excess.sum()) > 4 * np.sqrt(excess @ excess):
            share = np.average(ones[rows], weights=sample.weights[rows])
            cautions.append(
                f"The known {role} score does not fit these data, in which {share:.1%} of the rows "
                f"are {'treated' if role == 'propensity' else 'in the source'}. The weights and "
                "the errors are then wrong. Check it, or let it be fitted."
            )
    return cautions


def _require_determined(
    sample: Sample, model: FormulaModel, arm: int, free: Floats, where: str
) -> None:
    """`free` holds the directions of the coefficients that the training rows leave open."""
    drift = model.inputs(np.flatnonzero(sample.valued), arm) @ free
    if np.abs(drift).max() > 1e-4:
        design = model.design
        direction = design.basis.transform @ free @ np.abs(drift).max(axis=0)
        pull = np.abs(direction) * np.vstack(design.matrices).std(axis=0)
        names = [design.names[j] for j in np.argsort(-pull) if pull[j] >= 0.01 * pull.max()]
        raise DataError(
            f"No overlap: {listing(names)} varies in the population in a way that it never does "
            f"in {where}, so the outcome there cannot be estimated. Remove the term, or the rows "
            "that the source does not cover."
        )


def check_fits(sample: Sample, fits: Sequence[Fit]) -> list[str]:
    """Cautions about models that did not converge or that leave no residuals."""
    failed = dict.fromkeys(
        part.role
        for fit in fits
        for part, fitted in fit.parts.items()
        if isinstance(fitted, FittedFormula) and not fitted.converged
    )
    cautions = [f"The {role} model did not converge. Simplify it." for role in failed]
    spread = sample.outcome[sample.source].std()
    for a, label in enumerate(ARMS):
        residuals = (sample.outcome - fits[0].predictions[f"mu{a}"])[sample.arm == a]
        if np.abs(residuals).max() < 1e-6 * spread:
            cautions.append(
                f"The outcome model fits the {label} arm perfectly (a constant outcome, "
                "separation, or a covariate that records the outcome), so the errors leave out "
                "its noise."
            )
    return cautions


def performance(sample: Sample, plan: Plan, fits: Sequence[Fit]) -> pd.DataFrame:
    """For each fitted nuisance: its model, its share of variance explained, and its AUC."""
    table = {}
    for name in NUISANCES:
        parts = [
            (part, fitted.name)
            for fit in fits
            for part, fitted in fit.parts.items()
            if name in dict(part.outputs)
        ]
        if not parts:
            continue
        part = parts[0][0]
        rows = sample.arm == int(name[-1]) if part.role == "outcome" else sample.source
        rows = rows | (part.role == "sampling")
        y, weights = part.response(sample)[rows].astype(np.float64), sample.weights[rows]
        guesses = [fit.predictions[name][rows] for fit in fits]
        total = weights @ (y - np.average(y, weights=weights)) ** 2
        error = np.mean([weights @ (y - guess) ** 2 for guess in guesses])
        ranked = total > 0 and (part.role != "outcome" or sample.binary)
        tally = Counter(chosen for _, chosen in parts).most_common()
        counted = ", ".join(f"{chosen} ({count} of {len(parts)})" for chosen, count in tally)
        table[name] = {
            "model": plan.models[part.role].name,
            "chosen": counted if len(tally) > 1 else tally[0][0],
            "r2": 1 - error / total if total else np.nan,
            "auc": np.mean([_auc(y, g, weights) for g in guesses]) if ranked else np.nan,
            "out_of_fold": part.fold is not None,
        }
    return pd.DataFrame.from_dict(table, orient="index")


def _auc(y: Floats, guess: Floats, weights: Floats) -> float:
    level = np.unique(guess, return_inverse=True)[1]
    ones, zeros = np.bincount(level, weights * y), np.bincount(level, weights * (1 - y))
    return float(ones @ (np.cumsum(zeros) - zeros / 2) / (ones.sum() * zeros.sum()))

"""Whether the studies agree, given the covariates: two score tests on the pooled residuals.

`levels` asks whether the residuals differ by study. `effects` lets them, and asks whether their
difference between the arms does. Neither needs a model for any one study, so the smallest count.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._inference.evaluator import Evaluator
from ..._nuisance.models.base import take
from ..._nuisance.models.glm import pseudo_inverse
from ..._types import Floats, Ints
from .parts import Studies

_BORROWED_ROWS = 30
"""A study's own squared residuals are mixed with the arms' means, as if of so many more rows.

Alone they would make a small study with no events look certain to differ.
"""


def residuals(evaluator: Evaluator) -> Floats:
    """(n,) each source row's outcome less its arm's mean, made whole for any that are lost."""
    sample, total = evaluator.sample, np.zeros(evaluator.sample.n)
    for rewards in evaluator.rewards:
        study, means = rewards.study, rewards.predictions["outcome"]
        for arm, rows in enumerate(sample.in_arm):
            score = study.level("se", arm) + study.deviation("se", arm)
            total[rows] += ((score - means[:, arm]) * study.chance)[rows]
    return total / len(evaluator.rewards)


def compare_residuals(evaluator: Evaluator, studies: Studies) -> pd.DataFrame:
    """The rows `levels` and `effects`, with `statistic`, `df` and `pvalue`."""
    from scipy import sparse

    sample, rows = evaluator.sample, np.flatnonzero(studies.of_row >= 0)
    arm, study = sample.arm[rows].astype(np.intp), studies.of_row[rows]
    arms, count = len(sample.arms), len(studies.labels)
    terms = take(evaluator.plan.outcome.require_model().design.basis.matrices, rows, arm)
    covariates = _by_group(np.column_stack([np.ones(len(rows)), terms]), arm, arms)
    levels = _by_group(np.ones((len(rows), 1)), study, count)
    effects = _by_group(np.ones((len(rows), 1)), arm * count + study, arms * count)[:, count:]
    unit = studies.design.unit[rows]
    data = residuals(evaluator)[rows], sample.weights[rows], arm, study, unit
    tests = {
        "levels": _score_test(covariates, levels, *data),
        "effects": _score_test(sparse.hstack([covariates, levels]).tocsr(), effects, *data),
    }
    return pd.DataFrame.from_dict(tests, "index", columns=["statistic", "df", "pvalue"])


def _by_group(columns: Floats, group: Ints, groups: int) -> Any:
    """A sparse copy of the columns for each group, which is zero in the rows of the others."""
    from scipy import sparse

    n, p = columns.shape
    places = (group[:, None] * p + np.arange(p)).ravel()
    return sparse.csr_matrix((columns.ravel(), places, np.arange(n + 1) * p), (n, groups * p))


def _score_test(
    held: Any, tested: Any, y: Floats, weights: Floats, arm: Ints, study: Ints, unit: Ints
) -> tuple[float, int, float]:
    """Whether the tested columns add anything to a regression of y on those that are held."""
    from scipy import sparse
    from scipy.special import chdtrc

    both, p = sparse.hstack([held, tested]).tocsr(), held.shape[1]
    gram = (both.T @ sparse.diags(weights) @ both).toarray()
    inverse = pseudo_inverse(gram[:p, :p])
    residual = y - held @ (inverse @ (held.T @ (weights * y)))
    # The combinations of all columns that give what is new in the tested ones.
    new = np.vstack([-inverse @ gram[:p, p:], np.eye(tested.shape[1])])
    sizes, directions = np.linalg.eigh(new.T @ gram @ new)
    live = sizes > 1e-9 * np.diag(gram)[p:].max()
    new = new @ (directions[:, live] / np.sqrt(sizes[live]))
    score = new.T @ (both.T @ (weights * residual))

    if len(np.unique(unit)) < len(unit):
        totals = sparse.csr_matrix((weights * residual, (unit, np.arange(len(unit))))) @ both
        spread = totals.T @ totals
    else:
        fitted = np.trace(inverse @ gram[:p, :p])
        squares = residual**2 * len(y) / max(len(y) - fitted, 1)
        usual = np.bincount(arm, squares) / np.maximum(np.bincount(arm), 1)
        borrowed = _BORROWED_ROWS / (_BORROWED_ROWS + np.bincount(study)[study])
        variance = squares + borrowed * (usual[arm] - squares)
        spread = both.T @ sparse.diags(weights**2 * variance) @ both
    values, vectors = np.linalg.eigh(new.T @ (spread @ new))
    live = values > 1e-9 * values.max(initial=0.0)
    if not live.any():
        return np.nan, 0, np.nan
    statistic = float(((score @ vectors[:, live]) ** 2 / values[live]).sum())
    return statistic, int(live.sum()), float(chdtrc(live.sum(), statistic))

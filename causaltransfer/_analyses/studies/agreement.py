"""Whether the studies agree, given the covariates, and where a new site's effect may lie.

`levels` asks whether the residuals differ by study. `effects` lets them, and asks whether their
difference between the arms does. Neither needs a model for any one study, so the smallest count.

Each site's true effect is taken to be a common one plus a normal departure with sd tau. A few sites
say little about tau, and an interval that plugs in its estimate is too short whenever that is near
zero. So the normal predictions are averaged over tau, by its restricted likelihood.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._inference.estimate import wald_statistic
from ..._inference.evaluator import Evaluator
from ..._models.base import take
from ..._models.glm import pseudo_inverse
from ..._types import Floats, Ints
from .parts import Studies

_BORROWED_ROWS = 30
"""A study's own squared residuals are mixed with the arms' means, as if of so many more rows.

Alone they would make a small study with no events look certain to differ.
"""
LEAST_SITES = 3
_POINTS = 400


def residuals(evaluator: Evaluator) -> Floats:
    """(n,) each source row's outcome less its arm's mean, made whole for any that are lost."""
    sample, total = evaluator.sample, np.zeros(evaluator.sample.n)
    for rewards in evaluator.rewards:
        whole, means = rewards.whole, rewards.predictions["outcome"]
        for arm, rows in enumerate(sample.in_arm):
            score = whole.mean("se", arm) + whole.augmentation("se", arm)
            total[rows] += ((score - means[:, arm]) * whole.chunk.propensity)[rows]
    return total / len(evaluator.rewards)


def compare_residuals(evaluator: Evaluator, studies: Studies) -> pd.DataFrame:
    """The rows `levels` and `effects`, with `statistic`, `df` and `pvalue`."""
    from scipy import sparse

    sample, rows = evaluator.sample, np.flatnonzero(studies.of_row >= 0)
    arm, study = sample.arm[rows].astype(np.intp), studies.of_row[rows]
    arms, count = len(sample.arms), len(studies.labels)
    terms = take(
        evaluator.plan.nuisances["outcome"].require_model().design.basis.matrices, rows, arm
    )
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
    statistic, df = wald_statistic(score, new.T @ (spread @ new), 1e-9)
    return (statistic, df, float(chdtrc(df, statistic))) if df else (np.nan, 0, np.nan)


def predict_new_site(
    effects: Floats, variances: Floats, least_variance: float, alpha: float
) -> tuple[tuple[float, float], float]:
    """The limits for a new site's true effect, and the median of tau.

    The effects are independent. `least_variance` is that of their mean were tau zero, where it is
    more than their own variances imply, as it is after carrying it to another population.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    if len(effects) < LEAST_SITES:
        return (-np.inf, np.inf), np.nan
    unit = np.sqrt(effects.var() + np.median(variances))
    if not unit > 0:
        return (float(effects[0]), float(effects[0])), 0.0
    centre = np.median(effects)
    y, v = (effects - centre) / unit, np.maximum(variances / unit**2, 1e-12)
    # Even steps in the angle reach every tau from 0 to infinity, each with a flat prior's weight.
    angles = (np.arange(_POINTS) + 0.5) / _POINTS * np.pi / 2
    taus = np.tan(angles)
    precisions = 1 / (v + taus[:, None] ** 2)
    total = precisions.sum(axis=1)
    means = precisions @ y / total
    misfit = (precisions * (y - means[:, None]) ** 2).sum(axis=1)
    logs = (np.log(precisions).sum(axis=1) - np.log(total) - misfit) / 2
    weights = np.exp(logs - logs.max()) / np.cos(angles) ** 2
    weights /= weights.sum()
    carrying = max(least_variance / unit**2 - 1 / (1 / v).sum(), 0.0)
    sds = np.sqrt(taus**2 + 1 / total + carrying)

    def limit(share: float) -> float:
        reach = np.abs(means).max() + 40 * sds.max()
        found = brentq(lambda at: weights @ ndtr((at - means) / sds) - share, -reach, reach)
        return float(centre + unit * found)

    median = np.interp(0.5, np.cumsum(weights) - weights / 2, taus)
    return (limit(alpha / 2), limit(1 - alpha / 2)), float(unit * median)

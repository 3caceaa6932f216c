"""A part of the effect may be stronger on one side of a further condition than on the other.

That adds shapes in three features. It matters most where the condition is one in which the samples
differ, since the part's average over the source is then not its average over the population.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats, Ints
from .grid import Grid
from .scores import Scores
from .terms import Contrasts, Setting, normalize

_SIZE = 1.5
"""The prior size of the difference between the sides, in multiples of the part."""
_NO_GATE = np.log(3.0)
"""The prior log-odds against there being one."""


def gate(
    part: Floats, residual: Floats, scores: Scores, rows: Ints, grid: Grid, setting: Setting
) -> Floats:
    """(n,) the posterior mean of the share by which a (d, n) part should grow in each row."""
    own = part[:, rows]
    squares = (own**2).sum(axis=0)
    terms = [scores.weight * (own * residual).sum(axis=0), scores.weight * squares]
    terms.append(scores.variance * squares)
    score, weight, variance = (grid.conditions @ grid.margins(each) for each in terms)
    all_score, all_weight, all_variance = (each.sum() for each in terms)

    share = weight / all_weight
    variance = (variance * (1 - 2 * share) + share**2 * all_variance) * grid.by_condition(
        setting.clustering
    )
    contrasts = Contrasts(weight * (1 - share), variance, _SIZE, 1, grid.prior / setting.features)
    score = score - share * all_score
    logs = contrasts.evidence(score[None], scores.noise(residual))
    slopes = normalize(np.append(logs, _NO_GATE))[0][:-1] * score * contrasts.slope
    by_bin = slopes @ grid.conditions
    return sum(
        (by_bin[span][each.codes] for span, each in zip(grid.spans, grid.bins, strict=True)),
        -slopes @ share,
    )

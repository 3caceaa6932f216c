"""What the robust error adds for the leverage of rows in their arm's tilt.

Counting a tilt leaves each row its residual from a regression on the balanced terms, under the
tilted weights. A row with a large weight pulls that regression to itself, so its residual is too
small just where it counts most. With equal noise in all rows, the residual's variance is
1 - 2 h + sum_j h_j**2 times the noise's, where h_j is the pull of row j on it and h is its own.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from ..._nuisance.fit import Fit
from ..._nuisance.models.base import Parametric
from ..._nuisance.models.glm import pseudo_inverse, weighted_gram
from ..._nuisance.plan import Plan
from ..._nuisance.records.base import Slopes
from ..._nuisance.records.tilt import ArmTilts
from ..._types import Floats
from .fitting import add_to_rows

_NO_RESIDUAL = 1e-8
"""A row that the regression fits this closely, such as the only one of a level, tells nothing."""


def restore_tilt_residuals(influence: Floats, plan: Plan, fit: Fit, slopes: Slopes) -> None:
    """Stretch those residuals in (k, n) influence values that already count the tilts."""
    for part, fitted in fit.parts.items():
        record = plan.nuisances[part.nuisance]
        if not isinstance(record, ArmTilts):
            continue
        record, arm = record.given(fit.predictions), cast(int, part.arm)
        (rows, base), factors = record.base_weights(arm), fit.predictions[record.name][:, arm]
        weights = base * factors[rows]
        explained = record.explained(cast(Parametric, fitted), part, slopes)[:, rows]
        weighted = slopes[record.name][..., arm][:, rows] * factors[rows] - weights * explained
        terms = np.column_stack([np.ones(len(rows)), record.require_model().inputs(rows, arm)])
        add_to_rows(influence, rows, weighted * (_stretch(terms, weights) - 1))


def _stretch(terms: Floats, weights: Floats) -> Floats:
    pulls = terms @ pseudo_inverse(weighted_gram(terms, weights))
    own = weights * np.einsum("ij,ij->i", pulls, terms)
    of_all = np.einsum("ij,ij->i", pulls @ weighted_gram(terms, weights**2), pulls)
    left = 1 - 2 * own + of_all
    return np.where(left > _NO_RESIDUAL, left, 1.0) ** -0.5

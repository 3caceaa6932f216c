"""The influence that reaches an estimate through the coefficients of formula models."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..._nuisance.fit import Fit
from ..._nuisance.models.base import FittedFormula
from ..._nuisance.models.glm import pseudo_inverse, weighted_gram
from ..._nuisance.plan import ROLES, Plan
from ..._rewards.carrying import Rewards
from ..._types import Floats
from ..query import Query


def model_influence(
    rewards: Rewards, plan: Plan, fit: Fit, queries: Sequence[Query], roles: Collection[str] = ROLES
) -> Floats:
    """(k, n) what the stacked estimating equations add to each query's influence values.

    Each fold's model counts with its own training rows. Learners are held fixed.
    """
    sample = rewards.sample
    extra = np.zeros((len(queries), sample.n))
    slopes: dict[str, Floats] = {}
    for k, query in enumerate(queries):
        scale = sample.n / np.sum(query.within(rewards.mass))
        picks = [query.within(scale * pick) for pick in query.picks]
        found = rewards.sensitivities(query.estimator, picks, query.shift)
        extra[k] = found.normalizing
        for name, slope in found.slopes.items():
            if name not in slopes:
                slopes[name] = np.zeros_like(extra)
            slopes[name][k] = slope
    if plan.clip is not None:  # a clipped score does not move with its coefficients
        for name in ("propensity", "sampling"):
            slopes[name] *= (fit.predictions[name] > plan.clip) & (
                fit.predictions[name] < 1 - plan.clip
            )

    for part, fitted in fit.parts.items():
        outputs = [(name, arm) for name, arm in part.outputs if name in slopes]
        if part.role not in roles or not outputs or not isinstance(fitted, FittedFormula):
            continue
        model, family, scored = plan.models[part.role], fitted.family, part.scored(fit.labels)
        gradient = np.zeros((len(queries), len(fitted.coef)))
        for name, arm in outputs:
            inputs = model.inputs(scored, arm)
            gradient += (slopes[name][:, scored] * family.slope(inputs @ fitted.coef)) @ inputs
        rows = np.flatnonzero(part.training(sample, fit.labels))
        inputs, weights = model.inputs(rows, sample.arm[rows]), sample.weights[rows]
        eta, y = inputs @ fitted.coef, part.response(sample)[rows]
        bread = pseudo_inverse(weighted_gram(inputs, weights * family.curvature(eta, y)))
        extra[:, rows] += (gradient @ bread @ inputs.T) * (weights * family.working(eta, y)[0])
    return extra

"""The error that published margins carry, being the means of a sample themselves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..._nuisance.fit import Fit
from ..._nuisance.models.base import Parametric
from ..._nuisance.models.tilt import FittedTilt
from ..._nuisance.plan import Plan
from ..._nuisance.records.base import Part
from ..._rewards.rewards import Rewards
from ..._types import Floats
from ..query import Query
from .slopes import slopes_of


def margins_covariance(plan: Plan, rewards: Rewards, fit: Fit, queries: Sequence[Query]) -> Floats:
    """The (k, k) covariance that the margins add to the source's own, under any kind of error."""
    published = rewards.sample.published
    if published is None or published.margins.n is None:
        return np.zeros((len(queries), len(queries)))
    return published.covariance(margin_slopes(plan, rewards, fit, queries), len(queries))


def margin_slopes(
    plan: Plan, rewards: Rewards, fit: Fit, queries: Sequence[Query]
) -> dict[str, Floats]:
    """By entry of any margins, the (k,) estimates' derivatives in the target's mean of its z."""
    published = rewards.sample.published
    if published is None:
        return {}
    slopes = slopes_of(rewards, queries)
    # The margins move the population, and through it each arm's tilt.
    arms, population = plan.nuisances["tilt"].given(fit.predictions), plan.nuisances["population"]
    for part, fitted in fit.parts.items():
        if part.nuisance == arms.name:
            arms.influence(cast(Parametric, fitted), part, None, slopes)
    part = Part(population.name, None, None)
    tilt = cast(FittedTilt, fit.parts[part])
    gradient = population.whole_gradient(cast(Parametric, tilt), part, None, slopes)
    _, *coef = population.require_model().design.basis.transform @ tilt.regress(gradient)[1].T
    return {entry.name: each for entry, each in zip(published.entries, coef, strict=True)}

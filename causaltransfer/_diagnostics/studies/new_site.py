"""Where a new site's effect may lie, from how far the known sites are from one another.

Each site's true effect is taken to be a common one plus a normal departure with sd tau. A few sites
say little about tau, and an interval that plugs in its estimate is too short whenever that is near
zero. So the normal predictions are averaged over tau, by its restricted likelihood.
"""

from __future__ import annotations

import numpy as np

from ..._types import Floats

LEAST_SITES = 3
_POINTS = 400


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

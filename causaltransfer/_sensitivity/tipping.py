"""The concept shift at which a gain, and its interval, reach zero."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._errors import check_choice
from .._inference.decision import CONTRASTS
from .._inference.estimate import critical_value, with_interval
from .._inference.query import Query
from .._types import Floats
from .concept import NEUTRAL, ShiftFamily

_LOG_ODDS_STEPS = 0.05 * 1.6 ** np.arange(13)


@dataclass(frozen=True, eq=False)
class TippingPoint:
    """How far one parameter of the concept shift must move, with the others neutral.

    Attributes
    ----------
    frame : DataFrame
        A row for each term: `term`, `parameter`, the `estimate` with no shift, the parameter's
        value `estimate_zero` at which that is zero, and the nearest value `interval_zero` at which
        its interval holds zero. Where no value does it, they are infinite.
    """

    frame: pd.DataFrame
    _curves: pd.DataFrame
    _family: ShiftFamily
    _alpha: float


def find_tipping(
    family: ShiftFamily, terms: Mapping[str, Query], parameter: str, term: str | None, alpha: float
) -> TippingPoint:
    check_choice("parameter", parameter, NEUTRAL)
    names = [name for name in CONTRASTS if name in terms]
    if term is not None:
        check_choice("term", term, names)
        names = [term]
    neutral, z, rows, curves = NEUTRAL[parameter], critical_value(alpha), [], []
    for name in names:
        search = _search if family.log_odds else _solve
        estimate, to_zero, to_interval = search(family, terms[name], parameter, z)
        rows.append((name, parameter, estimate, neutral + to_zero, neutral + to_interval))
        reach = to_zero if np.isfinite(to_zero) and to_zero else 1.0
        steps = np.linspace(-0.5, 1.5, 21) * reach
        values, errors = family.estimate([terms[name]], _points(parameter, steps))
        columns = with_interval(values[:, 0], errors[:, 0], alpha)
        curves.append(pd.DataFrame({"term": name, parameter: neutral + steps, **columns}))
    header = ["term", "parameter", "estimate", "estimate_zero", "interval_zero"]
    return TippingPoint(pd.DataFrame(rows, columns=header), pd.concat(curves), family, alpha)


def _points(parameter: str, steps: Floats) -> Floats:
    return list(NEUTRAL.values()) + np.outer(steps, [name == parameter for name in NEUTRAL])


def _solve(
    family: ShiftFamily, query: Query, parameter: str, z: float
) -> tuple[float, float, float]:
    """The neutral estimate and the two steps. The estimate is linear, its variance quadratic."""
    values, cov, units = family.affine([query])
    j = list(NEUTRAL).index(parameter)
    pair = [0, j + 1]
    (estimate, slope), variance = values[0, pair], cov[0][np.ix_(pair, pair)]
    flat = abs(slope) <= 1e-9 * units[2]
    to_zero = 0.0 if estimate == 0 else np.inf if flat else -estimate / slope
    # The interval holds zero where estimate**2 - z**2 * variance is not positive.
    form = np.outer([estimate, slope], [estimate, slope]) - z**2 * variance
    to_interval = 0.0 if form[0, 0] <= 0 else np.inf
    if to_interval and not flat:
        roots = np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]]).real
        to_interval = min(roots, key=abs)
    return estimate, to_zero * units[j], to_interval * units[j]


def _search(
    family: ShiftFamily, query: Query, parameter: str, z: float
) -> tuple[float, float, float]:
    """The same by stepping outwards, for a shift of the log-odds."""
    from scipy.optimize import brentq

    @functools.cache
    def at(step: float) -> tuple[float, float]:
        values, errors = family.estimate_at([query], _points(parameter, np.array([step]))[0])
        return values[0], errors[0]

    def margin(step: float, width: float) -> float:
        return np.sign(at(0.0)[0]) * at(step)[0] - width * at(step)[1]

    def nearest(width: float) -> float:
        if margin(0.0, width) <= 0:
            return 0.0
        for near, far in zip([0.0, *_LOG_ODDS_STEPS], _LOG_ODDS_STEPS, strict=False):
            sides = [side for side in (-1, 1) if margin(side * far, width) <= 0]
            if sides:
                return min((brentq(margin, s * near, s * far, (width,)) for s in sides), key=abs)
        return np.inf

    return at(0.0)[0], nearest(0.0), nearest(z)

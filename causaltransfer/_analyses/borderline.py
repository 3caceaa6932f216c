"""Whether a verdict hangs on the seed.

The honest value's blocks, the folds of cross-fitting and the bootstrap's draws are random. Another
seed deals them anew, and so can a renamed level or column, as rows are dealt in sorted order.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._inference.estimate import critical_value
from .findings import Findings
from .rivals import Advice, Difference

_ONE_ORDER, _ONE_SPLIT = 0.6, 0.15
"""How far an interval's limit moves from seed to seed, in standard errors, with one of each."""
_NEAR = 2.0
"""A limit within this many such spreads of zero is borderline."""
_MORE = 4
"""Four times as many halve the spread."""


class _Chance(NamedTuple):
    argument: str
    number: int
    spread: float
    """In standard errors."""


def borderline_words(found: Findings, advice: Advice, alpha: float, *, of_policy: bool) -> str:
    """A sentence after a space, if the verdict hangs on the seed.

    The verdict is on the policy, or else on the best one that ignores the covariates.
    """
    decisive = advice.gains if of_policy else advice.decisive_leads
    chances = list(_chances(found, alpha, of_policy))
    if found.discredited or not chances or not decisive:
        return ""
    spread = math.hypot(*(each.spread for each in chances))
    if abs(_margin(decisive, found.sample.sign, alpha)) >= _NEAR * spread:
        return ""
    argument, number, _ = max(chances, key=lambda each: each.spread)
    more = max(_MORE * number, 10)
    return f" That is borderline, and may turn with the seed: refit({argument}={more}) is steadier."


def _margin(differences: Sequence[Difference], sign: float, alpha: float) -> float:
    """In standard errors, by how much the least of some differences is shown to be a gain."""
    margins = (
        critical_value(alpha, each.df) * (sign * each.estimate / (each.upper - each.estimate) - 1)
        for each in differences
        if each.upper > each.estimate
    )
    return float(min(margins, default=math.inf))


def _chances(found: Findings, alpha: float, of_policy: bool) -> Iterator[_Chance]:
    evaluator, held_out = found.evaluator, found.decision and found.decision.held_out
    if of_policy and held_out:
        yield _Chance("orders", orders := len(held_out.chosen), _ONE_ORDER / orders**0.35)
    if evaluator.fits[0].folds is not None:
        yield _Chance("repeats", repeats := len(evaluator.fits), _ONE_SPLIT / repeats**0.5)
    if found.estimates.cov_type == "bootstrap":
        draws = evaluator.arguments.draws
        yield _Chance("draws", draws, float(critical_value(alpha, math.inf)) / (2 * draws) ** 0.5)

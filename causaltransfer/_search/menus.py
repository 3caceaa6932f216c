"""Every tree of at most one split on some rows, with its weight treated and its value."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._types import Bools, Ints
from .kernel import EXHAUSTIVE_LEVELS, NEVER, ORDERED
from .plan import Fork, Plan
from .sample import Sample
from .stump import sums_by_code, tally

_MOST_KNAPSACK_CELLS = 2 * 10**8


class _Offers(NamedTuple):
    """Some stumps. One that is not allowed has the value NEVER."""

    spent: Ints
    value: Ints
    plan: Callable[[int], Plan]


@dataclass(frozen=True)
class Menu:
    """The stumps worth having, in order: each treats more weight than the last and gains more."""

    spent: Ints
    value: Ints
    exhaustive: bool
    _offers: list[_Offers]
    _sources: Ints

    def plan(self, item: int) -> Plan:
        index = int(self._sources[item])
        for offers in self._offers:
            if index < len(offers.value):
                break
            index -= len(offers.value)
        return offers.plan(index)


def make_menu(sample: Sample, weight: Ints, reach: Bools, cap: int, thorough: bool = False) -> Menu:
    """The menu within a cap on the weight. If `thorough`, large factors are solved exactly too."""
    rows = np.flatnonzero(reach).astype(np.uint32)
    leaves = np.array([[0, weight @ reach], [0, sample.gain @ reach]])
    offers, exhaustive = [_Offers(leaves[0], leaves[1], bool)], True
    for column in range(len(sample.sizes)):
        gain, load = sums_by_code(sample, column, rows)
        tally(sample.codes[column], weight, rows, spent := np.empty_like(gain))
        sums = np.vstack([spent, gain, load])
        if sample.kinds[column] == ORDERED:
            offers += _cuts(sample, column, sums)
            continue
        subsets = _all_subsets(len(gain)) if len(gain) <= EXHAUSTIVE_LEVELS else None
        if subsets is None and thorough:
            subsets = _knapsack(sums, sample.least, cap)
        if subsets is None:
            places = np.argsort(np.argsort(-gain / np.maximum(spent, 1e-9), kind="stable"))
            subsets, exhaustive = places <= np.arange(len(gain))[:, None], False
        offers.append(_subsets(sample, column, sums, subsets))
    spent = np.concatenate([offer.spent for offer in offers])
    value = np.concatenate([offer.value for offer in offers])
    useful = (spent <= cap) & (value > 0)
    useful[0] = True  # Treating no one is always possible.
    sources = np.flatnonzero(useful)
    sources = sources[np.argsort(spent[sources], kind="stable")]
    record = np.maximum.accumulate(value[sources])
    sources = sources[np.concatenate([[True], record[1:] > record[:-1]])]
    return Menu(spent[sources], value[sources], exhaustive, offers, sources)


def best_pair(first: Menu, second: Menu, cap: int) -> tuple[int, Plan, Plan]:
    """The best item from each of two menus made within `cap`, which they must now share."""
    partners = np.searchsorted(second.spent, cap - first.spent, side="right") - 1
    values = first.value + second.value[partners]
    best = int(values.argmax())
    return int(values[best]), first.plan(best), second.plan(partners[best])


def _value(sample: Sample, treated: Ints, sums: Ints) -> Ints:
    """The value of each split, from the treated leaf's sums of weight, gain and loads."""
    least = sample.least[:, None]
    others = sums[2:].sum(axis=1, keepdims=True) - treated[2:]
    allowed = ((treated[2:] >= least) & (others >= least)).all(axis=0)
    return np.where(allowed, treated[1] - sample.penalty, NEVER)


def _cuts(sample: Sample, column: int, sums: Ints) -> list[_Offers]:
    def plan(treat_left: bool, cut: int) -> Plan:
        goes_left = sample.codes[column] <= cut
        return Fork(int(sample.features[column]), goes_left, treat_left, not treat_left)

    left = sums.cumsum(axis=1)
    return [
        _Offers(treated[0], _value(sample, treated, sums), functools.partial(plan, treat_left))
        for treat_left, treated in ((True, left), (False, left[:, -1:] - left))
    ]


def _subsets(sample: Sample, column: int, sums: Ints, subsets: Bools) -> _Offers:
    def plan(index: int) -> Plan:
        return Fork(int(sample.features[column]), subsets[index][sample.codes[column]], True, False)

    treated = sums @ subsets.T
    return _Offers(treated[0], _value(sample, treated, sums), plan)


@functools.cache
def _all_subsets(size: int) -> Bools:
    return np.arange(2**size)[:, None] >> np.arange(size) & 1 > 0


def _knapsack(sums: Ints, least: Ints, cap: int) -> Bools | None:
    """The best subset of levels, by dynamic programming over the number of rows treated.

    None unless that number is small enough, and is all that the limits depend on.
    """
    spent, gain = sums[:2]
    fewest = int(least.max(initial=0))
    most = min(cap, int(spent.sum()) - fewest)
    if (sums[2:] != spent).any() or len(gain) * most > _MOST_KNAPSACK_CELLS:
        return None
    subset = np.zeros((1, len(gain)), bool)
    if most < fewest:
        return subset
    best = np.concatenate([[0], np.full(most, NEVER)])  # For exactly so many rows.
    taken = np.zeros((len(gain), most + 1), bool)
    for level in np.flatnonzero(spent <= most).tolist():
        with_level = best[: most + 1 - spent[level]] + gain[level]
        taken[level, spent[level] :] = with_level > best[spent[level] :]
        best[spent[level] :] = np.maximum(with_level, best[spent[level] :])
    size = fewest + int(best[fewest:].argmax())
    for level in reversed(range(len(gain))):
        subset[0, level] = taken[level, size]
        size -= spent[level] * subset[0, level]
    return subset

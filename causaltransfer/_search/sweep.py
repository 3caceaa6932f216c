"""The exact best split of one column, as rows join one side of the root.

The left side grows from the start of the line, and the right side from its end. A sweep answers
a list of queries, which are root cuts in the order that the side reaches them.
"""

from __future__ import annotations

import numpy as np

from .._types import Bools, Ints
from .kernel import NEVER, int64, kernel, step
from .subsets import best_subset

# A query is a row of a table: the root cut's index, the number of rows on the side, the range
# of codes after which a cut might win, and the range after which a cut is allowed.
CUT, ROWS, LOW, HIGH, FIRST, LAST = range(6)

# A node of the segment tree covers a run of codes. It holds their total gain, and the highest
# prefix sum that ends at an allowed cut.
_SUM, _PEAK = 0, 1
_ONE = np.uint64(1)


@kernel
def narrow_to_allowed(
    codes: Ints, order: Ints, load: Ints, least: int, right: bool, queries: Ints, sums: Ints
) -> None:
    """Narrow each query's allowed range to the cuts that leave `least` in both leaves.

    The range only widens as rows join. `below` and `above` are the loads that the next cut
    outward would leave in its outer leaf.
    """
    if _all_allowed(codes, order, load, least, right, queries):
        return
    sums[:] = 0
    first, last, below, above, joined = len(sums) - 1, -1, 0, 0, 0
    for query in range(len(queries)):
        for k in range(joined, queries[query, ROWS]):
            i = np.uint64(len(order) - 1 - k if right else k)
            code = codes[order[i]]
            sums[code] += load[i]
            below += load[i] * (code < first)
            above += load[i] * (code > last + 1)
        joined = queries[query, ROWS]
        while first > 0 and below >= least:
            first -= 1
            below -= sums[first]
        while last < len(sums) - 2 and above >= least:
            last += 1
            above -= sums[last + 1]
        queries[query, FIRST] = max(queries[query, FIRST], first)
        queries[query, LAST] = min(queries[query, LAST], last)


@step
def _all_allowed(
    codes: Ints, order: Ints, load: Ints, least: int, right: bool, queries: Ints
) -> bool:
    """Whether the first query's rows already fill both leaves of every cut that might win."""
    low, high, below, above = queries[0, LOW], queries[0, HIGH], 0, 0
    for query in range(len(queries)):
        low, high = min(low, queries[query, LOW]), max(high, queries[query, HIGH])
    for k in range(queries[0, ROWS]):
        i = np.uint64(len(order) - 1 - k if right else k)
        below += load[i] * (codes[order[i]] <= low)
        above += load[i] * (codes[order[i]] >= high)
        if min(below, above) >= least:
            return True
    return False


@kernel
def sweep_cuts(
    codes: Ints,
    order: Ints,
    gain: Ints,
    right: bool,
    treat_upper: bool,
    penalty: int,
    queries: Ints,
    sums: Ints,
    tree: Ints,
    best: Ints,
) -> None:
    """Raise `best` at each query's root cut to the value of an ordered column's best split.

    Only the codes from `low` up to `high` are in the segment tree. A row with one of those
    costs O(log n), and any other O(1). Treating the upper leaf gains the total less a prefix,
    so that is the same search with the signs of the gains reversed.
    """
    sums[:] = 0
    joined = total = before = low = high = first = last = leaves = int64(0)
    for query in range(len(queries)):
        asked = queries[query]
        # Building the tree anew is also cheaper than a long run of updates.
        rebuild = (
            asked[LOW] != low or asked[HIGH] != high or 16 * (asked[ROWS] - joined) > len(sums)
        )
        for k in range(joined, asked[ROWS]):
            i = np.uint64(len(order) - 1 - k if right else k)
            code, amount = codes[order[i]], -gain[i] if treat_upper else gain[i]
            sums[code] += amount
            total += amount
            before += amount * (code < low)
            if not rebuild and np.uint64(code - low) < np.uint64(high - low):
                _update(tree, leaves + code - low, sums[code], (first <= code) & (code <= last))
        joined = int64(asked[ROWS])
        if rebuild:
            low, high = int64(asked[LOW]), int64(asked[HIGH])
            before = 0
            for earlier in sums[:low]:
                before += earlier
            leaves = _build(tree, sums[low:high], asked[FIRST] - low, asked[LAST] - low)
        elif asked[FIRST] < first or asked[LAST] > last:
            opened, end = max(asked[FIRST], low), min(asked[LAST] + 1, high)
            while opened < end:
                if first <= opened <= last:  # These were allowed already.
                    opened = last
                else:
                    _update(tree, leaves + opened - low, sums[opened], np.bool_(True))
                opened += 1
        first, last = int64(asked[FIRST]), int64(asked[LAST])
        value = before + tree[1, _PEAK] - (total if treat_upper else 0)
        best[asked[CUT]] = max(best[asked[CUT]], value - penalty)


@step
def _update(tree: Ints, leaf: int, amount: int, allowed: bool) -> None:
    """Set a leaf and mend the nodes above it, in a way that has no branch to mispredict."""
    node, total, peak = np.uint64(leaf), amount, amount if allowed else NEVER
    while node:
        tree[node, _SUM], tree[node, _PEAK] = total, peak
        sibling, comes_second = node ^ _ONE, -int64(node & _ONE)
        own = peak + (tree[sibling, _SUM] & comes_second)
        peak = max(own, tree[sibling, _PEAK] + (total & ~comes_second))
        node, total = node >> _ONE, total + tree[sibling, _SUM]


@step
def _build(tree: Ints, sums: Ints, first: int, last: int) -> int:
    """Build the tree over `sums`, and return the index of its first leaf."""
    leaves = 1
    while leaves < len(sums):
        leaves *= 2
    for i in range(leaves):
        amount = sums[i] if i < len(sums) else 0
        tree[leaves + i, _SUM] = amount
        tree[leaves + i, _PEAK] = amount if first <= i <= last and i < len(sums) else NEVER
    for node in range(leaves - 1, 0, -1):
        left, right = tree[np.uint64(2 * node)], tree[np.uint64(2 * node + 1)]
        tree[node, _SUM] = left[_SUM] + right[_SUM]
        tree[node, _PEAK] = max(left[_PEAK], left[_SUM] + right[_PEAK])
    return leaves


@kernel
def sweep_levels(
    codes: Ints,
    order: Ints,
    gain: Ints,
    load: Ints,
    least: Ints,
    right: bool,
    penalty: int,
    queries: Ints,
    sums: Ints,
    loads: Ints,
    treated: Bools,
    spare: Ints,
    best: Ints,
) -> None:
    """The same for a factor, whose best subset depends only on its sums by level."""
    sums[:], loads[:], joined = 0, 0, 0
    for query in range(len(queries)):
        for k in range(joined, queries[query, ROWS]):
            i = np.uint64(len(order) - 1 - k if right else k)
            sums[codes[order[i]]] += gain[i]
            for limit in range(len(least)):
                loads[limit, codes[order[i]]] += load[limit, i]
        joined, cut = queries[query, ROWS], queries[query, CUT]
        value = best_subset(sums, loads, least, best[cut] + penalty, treated, spare)
        best[cut] = max(best[cut], value - penalty)

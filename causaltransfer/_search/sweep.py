"""The exact best stump on one column, as rows join one side of the root.

Both sweeps take the rows in the order in which they join, and `stops`, the ascending numbers
of rows at which the answer is wanted. They return the best split's gain at each stop.
"""

from __future__ import annotations

import numpy as np

from .._arrays import Ints
from .kernel import LOOSE, NEVER, step
from .sample import Sample
from .subsets import best_subset

# A node of the segment tree covers a run of codes. It holds their total gain, and the highest
# and lowest prefix sum that ends at an allowed cut.
_SUM, _HIGH, _LOW = 0, 1, 2


@step
def sweep_cuts(sample: Sample, column: int, order: Ints, stops: Ints) -> Ints:
    """Sweep an ordered column, in O(log n) for each row."""
    codes, size, least = sample.codes[column], sample.sizes[column], sample.least
    leaves, height = 1, 1
    while leaves < size:
        leaves, height = 2 * leaves, height + 1
    tree = np.zeros((2 * leaves, 3), np.int64)
    load = np.zeros((len(least), size), np.int64)
    best = np.zeros(len(stops), np.int64)
    # The cuts after codes `first` to `last` are allowed, and the range only widens as rows
    # join. `below` and `above` are the loads that the next cut outward would leave in its leaf.
    first, last = size - 1, -1
    below, above = np.zeros(len(least), np.int64), np.zeros(len(least), np.int64)
    joined = 0
    for i in range(len(stops)):
        rebuild = i == 0 or (stops[i] - joined) * height > leaves
        for row in order[joined : stops[i]]:
            code = np.int64(codes[row])
            tree[leaves + code, _SUM] += sample.gain[row]
            for limit in range(len(least)):
                load[limit, code] += sample.load[limit, row]
                below[limit] += sample.load[limit, row] * (code < first)
                above[limit] += sample.load[limit, row] * (code > last + 1)
            if not rebuild:
                _refresh(tree, leaves + code, first <= code <= last)
        joined = stops[i]
        while first > 0 and _enough(below, least):
            first -= 1
            for limit in range(len(least)):
                below[limit] -= load[limit, first]
            if not rebuild and first <= last:
                _refresh(tree, leaves + first, first <= last)
        while last < size - 2 and _enough(above, least):
            last += 1
            for limit in range(len(least)):
                above[limit] -= load[limit, last + 1]
            if not rebuild and first <= last:
                _refresh(tree, leaves + last, first <= last)
        if rebuild:
            _rebuild(tree, first, last)
        best[i] = max(tree[1, _HIGH], tree[1, _SUM] - tree[1, _LOW])
    return best


@step
def _enough(load: Ints, least: Ints) -> bool:
    enough = True
    for limit in range(len(least)):
        enough &= load[limit] >= least[limit]
    return enough


@step
def _set_leaf(tree: Ints, node: int, allowed: bool) -> None:
    tree[node, _HIGH] = tree[node, _SUM] if allowed else NEVER
    tree[node, _LOW] = tree[node, _SUM] if allowed else -NEVER


@step
def _join(tree: Ints, node: int) -> None:
    left, right = np.uint64(2 * node), np.uint64(2 * node + 1)
    before, parent = tree[left, _SUM], np.uint64(node)
    tree[parent, _SUM] = before + tree[right, _SUM]
    tree[parent, _HIGH] = max(tree[left, _HIGH], before + tree[right, _HIGH])
    tree[parent, _LOW] = min(tree[left, _LOW], before + tree[right, _LOW])


@step
def _refresh(tree: Ints, node: int, allowed: bool) -> None:
    _set_leaf(tree, node, allowed)
    while node > 1:
        node >>= 1
        _join(tree, node)


@step
def _rebuild(tree: Ints, first: int, last: int) -> None:
    leaves = len(tree) // 2
    for code in range(leaves):
        _set_leaf(tree, leaves + code, first <= code <= last)
    for node in range(leaves - 1, 0, -1):
        _join(tree, node)


@step
def sweep_levels(sample: Sample, column: int, order: Ints, stops: Ints) -> Ints:
    """Sweep a factor, whose sums by level are all that its best subset depends on."""
    codes, size = sample.codes[column], sample.sizes[column]
    least = sample.least[: 0 if sample.kinds[column] == LOOSE else len(sample.least)]
    gain, load = np.zeros(size, np.int64), np.zeros((len(least), size), np.int64)
    treated = np.zeros(size, np.bool_)
    best = np.zeros(len(stops), np.int64)
    joined = total = 0
    for i in range(len(stops)):
        for row in order[joined : stops[i]]:
            total += sample.gain[row]
            gain[codes[row]] += sample.gain[row]
            for limit in range(len(least)):
                load[limit, codes[row]] += sample.load[limit, row]
        joined = stops[i]
        best[i] = best_subset(gain, load, least, max(total, 0), treated)
    return best

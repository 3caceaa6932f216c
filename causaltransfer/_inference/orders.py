"""The orders in which the blocks are taken, and how many of them a job can afford.

One shuffle deals the rows into five blocks, which stand in a ring. An order starts at any block and
goes round one way or the other, so a shuffle has ten. They need only twenty searches, one for each
arc of the ring, since an arc's policy decides for the blocks at both of its ends:

    forward from 0    0 1 2 | 3      both learn on the arc {0, 1, 2}
    backward from 2   2 1 0 | 4
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._data.sampling import BLOCKS, SamplingDesign
from .._types import Bools, Ints

N_BLOCKS = 5
_INNER_FOLDS = 3
_IN_A_SHUFFLE = 2 * N_BLOCKS
_FEWEST, _MOST = 3, 4 * _IN_A_SHUFFLE
# Work is counted in cells of a table that `Tree(2)` searches.
_WORK_ALLOWED = 18_000_000
_LARGEST_FOR_A_SHUFFLE = 6_000_000
_SEARCH_OVERHEAD = 30_000
_LEARNER_EFFORT = 20.0


@dataclass(frozen=True, eq=False)
class Shuffle:
    """One dealing of the rows."""

    blocks: Ints
    inner: Ints
    """Folds that cut across the blocks, for cross-fitting within some of them."""

    @classmethod
    def of(cls, design: SamplingDesign, seed: int, number: int, count: int = N_BLOCKS) -> Shuffle:
        """Into `count` blocks. Each number and count has a random stream of its own."""
        stream = [seed, BLOCKS]
        if number or count != N_BLOCKS:
            stream += [number] if count == N_BLOCKS else [number, count]
        turns = design.deal(np.random.default_rng(stream))
        inner, blocks = np.divmod((turns % (count * _INNER_FOLDS)).astype(np.int8), count)
        return cls(blocks, inner)

    def rows(self, blocks: frozenset[int]) -> Bools:
        return np.logical_or.reduce([self.blocks == block for block in blocks])


@dataclass(frozen=True)
class Arc:
    """Some blocks of one shuffle, on which a policy is learned."""

    shuffle: int
    blocks: frozenset[int]


def steps_of(order: int) -> list[tuple[Arc, int]]:
    """The blocks that an order scores, each after the arc that comes before it."""
    shuffle, start = divmod(order, _IN_A_SHUFFLE)
    way = 1 if start < N_BLOCKS else -1
    sequence = [(start + way * step) % N_BLOCKS for step in range(N_BLOCKS)]
    return [(Arc(shuffle, frozenset(sequence[:k])), sequence[k]) for k in range(1, N_BLOCKS)]


def affordable_orders(n_rows: int, n_features: int, effort: float, learners: bool) -> int:
    """How many orders to take unasked: whole shuffles or, for the largest jobs, a few orders.

    `effort` is the cost of one search, and `learners` says whether each needs learners refitted.
    """
    if learners:
        effort += _LEARNER_EFFORT
    search = max(effort, 1.0) * (n_rows * max(n_features, 1) + _SEARCH_OVERHEAD)
    if search > _LARGEST_FOR_A_SHUFFLE:
        return _FEWEST
    shuffles = _WORK_ALLOWED / (2 * _IN_A_SHUFFLE * search)
    return min(max(int(shuffles), 1) * _IN_A_SHUFFLE, _MOST)

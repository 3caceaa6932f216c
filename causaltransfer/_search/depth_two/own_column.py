"""The best split of a side on the root's own column, which takes a running maximum and no sweep.

        outer leaf       inner leaf
    |----------------+---------------|
                   split            cut

Its bounds are the loosest of any column's, since all rows of a block or a bin can be in one leaf.
So it is solved far more often than the others.
"""

from __future__ import annotations

from ..._types import Bools, Ints
from ..kernel import NEVER, long_step, unsigned
from .workspace import LEFT


@long_step
def split_own_column(
    side: int,
    most: int,
    is_cut: Bools,
    amounts: Ints,
    arms: int,
    least: Ints,
    penalty: int,
    room: Ints,
    best: Ints,
) -> None:
    """Raise `best` at the cuts that leave up to `most` rows on the side.

    The rows are read from the side's far end. `is_cut` must bar an outer leaf that is too small.
    """
    inward = 1 if side == LEFT else -1
    is_split, values = is_cut[::inward], best[::inward]
    # By the number of rows on the side: how many the outer leaf may take, and the most that it
    # gains with up to so many.
    widest, peaks = room[:, 0], room[:, 1]
    for size in range(most + 1):
        widest[size] = max(size - 1, 0)
    for limit in range(len(least)):
        loads, load, taken = amounts[arms + limit, ::inward], 0, 0
        for size in range(most):
            load += loads[size]
            while load >= least[limit]:
                load, taken = load - loads[unsigned(taken)], taken + 1
            widest[unsigned(size + 1)] = min(widest[unsigned(size + 1)], max(taken - 1, 0))

    peaks[0] = NEVER
    for pair in range(arms * arms):
        outer, inner = amounts[pair // arms, ::inward], amounts[pair % arms, ::inward]
        gain, peak, total = 0, NEVER, -penalty
        for row in range(most if pair // arms != pair % arms else 0):
            size = unsigned(row + 1)
            gain, total = gain + outer[row] - inner[row], total + inner[row]
            peaks[size] = peak = max(peak, gain if is_split[size] else NEVER)
            values[size] = max(values[size], total + peaks[unsigned(widest[size])])

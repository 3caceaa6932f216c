"""Checks that the tests of the search share."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from causaltransfer._search.depth_two import grid, search


def check_leaves(case, policy):
    segments = policy.segments(case.table)
    leaves = [np.flatnonzero(segments.index == i) for i in range(len(segments.labels))]
    assert len(leaves) == 1 or all(len(rows) and case.large_enough(rows) for rows in leaves)
    return len(leaves)


def with_bounds(wanted=True):
    """Which search of depth 2 runs would otherwise depend on what has been compiled."""
    allowance = mock.Mock(take=lambda _: not wanted)
    return mock.patch.multiple(search, is_compiled=lambda _: False, _ALLOWANCE=allowance)


@contextmanager
def coarse_grid(seed):
    """Small problems would otherwise get a bin for each value, and the bounds no exercise."""
    with with_bounds(), mock.patch.object(grid, "resolution_for", lambda *_: 1 + seed % 11):
        yield

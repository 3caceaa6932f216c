"""Checks that the tests of the search share."""

from unittest import mock

import numpy as np

from causaltransfer._search.depth_two import histograms


def check_leaves(case, policy):
    segments = policy.segments(case.table)
    leaves = [np.flatnonzero(segments.index == i) for i in range(len(segments.labels))]
    assert len(leaves) == 1 or all(len(rows) and case.large_enough(rows) for rows in leaves)
    return len(leaves)


def coarse_grid(seed):
    """Small problems would otherwise get a bin for each value, and the bounds no exercise."""
    return mock.patch.object(histograms, "resolution_for", lambda *_: (2 + seed % 7, seed % 11))

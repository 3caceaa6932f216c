"""Whether the figures of a sensitivity analysis are ones that the outcome could take."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.sample import Sample
from .._errors import listing
from .._inference.terms import Term, TermsByName


def beyond_possible(
    sample: Sample, terms: TermsByName, frame: pd.DataFrame, columns: Sequence[str]
) -> list[str]:
    """A caution that names the terms with a figure outside their range. `frame` has `term`."""
    low, high = sample.outcome.limits
    if np.isinf(low) and np.isinf(high):
        return []
    figures, impossible = frame.groupby("term", sort=False)[list(columns)], []
    lowest, highest = figures.min().min(axis=1), figures.max().max(axis=1)
    for name in lowest.index:
        least, most = _possible(sample, terms[name])
        slack = 1e-9 * sample.outcome.spread
        if lowest[name] < least - slack or highest[name] > most + slack:
            impossible.append(name)
    if not impossible:
        return []
    return [
        f"Some figures for {listing(impossible)} lie beyond what is possible, since the mean of "
        f"{sample.outcome.name} runs from {low:g} to {high:g}. They are shown as computed: read "
        "them as the nearest possible value, or assume less."
    ]


def _possible(sample: Sample, term: Term) -> tuple[float, float]:
    """The range of a term, net of its cost."""
    low, high = sample.outcome.limits
    mass, picks = term.query.within(sample.mass), np.atleast_2d(term.query.picks)
    cost = sample.sign * np.average((picks * sample.costs).sum(axis=1), weights=mass)
    if term.null is None:
        return low - cost, high - cost
    # Only the people whom the two sides treat differently can make a difference.
    differs = np.broadcast_to(np.abs(picks).sum(axis=1) / 2, len(mass))
    share = np.average(differs, weights=mass)
    reach = (high - low) * share if share else 0.0
    return -reach - cost, reach - cost

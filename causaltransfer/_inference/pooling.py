"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._data.sample import Sample
from .._policies.base import Policy
from .._types import Floats
from .decision import decide
from .estimate import Estimates


@dataclass(frozen=True, eq=False)
class Pooled:
    estimates: Estimates
    imputed_share: Floats
    """(k,) the share of each variance that the imputations add."""


def rubins_rules(fits: Sequence[Estimates]) -> Pooled:
    """From the same k estimates in each of m imputed tables."""
    m, values = len(fits), np.array([each.values for each in fits])
    between = (1 + 1 / m) * np.atleast_2d(np.cov(values, rowvar=False))
    total = np.mean([each.cov for each in fits], axis=0) + between
    share = np.diag(between) / np.where(np.diag(total) > 0, np.diag(total), np.inf)
    # In reciprocals, complete data with infinite degrees of freedom need no case of their own.
    inverse = np.mean([1 / each.df for each in fits], axis=0)
    observed = inverse * (1 + 3 * inverse) / (1 + inverse) / np.maximum(1 - share, 1e-12)
    with np.errstate(divide="ignore", over="ignore"):
        df = 1 / (share**2 / (m - 1) + observed)
    no_rows = np.zeros((len(df), 0))
    return Pooled(Estimates(values.mean(axis=0), total, no_rows, fits[0].cov_type, df), share)


def agreement(sample: Sample, policies: Sequence[Policy]) -> tuple[float, float]:
    """The shares of a population on which two of the policies agree on average, and all of them."""
    chosen, m = np.array([decide(sample, policy) for policy in policies]), len(policies)
    votes = np.array([(chosen == arm).sum(axis=0) for arm in range(len(sample.arms))])
    pairs = (votes * (votes - 1)).sum(axis=0) / (m * (m - 1))
    return float(np.average(pairs, weights=sample.mass)), sample.share(votes.max(axis=0) == m)

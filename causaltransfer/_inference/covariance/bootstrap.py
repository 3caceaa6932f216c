"""The stratified bootstrap of rows or clusters, with every model refitted in every draw."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._data.sampling import DRAWS
from ..._estimator.rewards import Rewards
from ..._estimator.sample import Sample
from ..._exceptions import DataError
from ..._fitting.cross_fitting import Plan, fit_nuisances
from ..._notes import Note, Severity
from ..._parallel import parallel_map
from ..._types import Floats, Ints
from ..query import Query, values_of
from .efficiency import EfficiencyBound

_BATCH = 5
_MOST_KEPT_BYTES = 400_000_000
Draw = tuple[Ints, dict[str, Floats]] | str
"""How often each row was drawn and the refitted predictions, or why the draw failed."""


class Bootstrap(EfficiencyBound):
    """Draws are kept for later questions when they are small, and else made again from the seed.

    A row keeps its fold in every draw, so its copies never stand on both sides of a split.
    """

    _kept: list[Draw] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": None}

    def covariance(self, queries: Sequence[Query], linear: Floats) -> tuple[Floats, list[Note]]:
        """The (k, k) covariance over the draws, and a caution if some failed."""
        values, failures, draws = [], Counter[str](), self.arguments.draws
        for draw in self._draws():
            if isinstance(draw, str):
                failures[draw] += 1
                continue
            rewards = Rewards(self.sample, draw[1], self.arguments.normalize, draw[0])
            estimates = values_of(rewards, queries)
            if np.isfinite(estimates).all():
                values.append(estimates)
            else:
                failures["A subgroup had no rows of the population."] += 1
        cautions = [
            Note(
                "failed_draws",
                f"{failures.total()} of {draws} bootstrap draws failed and were left out, so the "
                f"errors may be too small. The usual cause: {reason}",
                Severity.WARNING,
            )
            for reason, _ in failures.most_common(1)
        ]
        if len(values) < max(2, draws / 2):
            raise DataError(f"Most of the bootstrap failed. {cautions[0].text}")
        return np.atleast_2d(np.cov(np.array(values), rowvar=False)), cautions

    def _draws(self) -> Iterator[Draw]:
        if self._kept is not None:
            yield from self._kept
            return
        given = self.arguments
        # With a known propensity, the arms' sizes are part of the noise, so they must vary too.
        by_arm = self.plan.nuisances["propensity"].known is None or given.normalize
        groups = self.sample.design.groups(by_arm)
        task = functools.partial(
            _draw_batch, self.sample, self.plan, self.fits[0].folds, groups, given.seed
        )
        batches = [range(given.draws)[i : i + _BATCH] for i in range(0, given.draws, _BATCH)]
        bytes_a_row = 8 * (2 * len(self.sample.arms) + len(self.plan.nuisances))
        small = bytes_a_row * self.sample.n * given.draws <= _MOST_KEPT_BYTES
        kept: list[Draw] = []
        for batch in parallel_map(
            task, batches, given.n_jobs, f"Bootstrap ({_BATCH} draws a step)"
        ):
            if small:
                kept += batch
            yield from batch
        self._kept = kept if small else None


def _draw_batch(
    sample: Sample, plan: Plan, folds: Ints | None, groups: list[Ints], seed: int, numbers: range
) -> list[Draw]:
    draws = list[Draw]()
    for number in numbers:
        counts = sample.design.multipliers(groups, np.random.default_rng([seed, DRAWS, number]))
        if len(np.unique(sample.arm[counts > 0])) < len(np.unique(sample.arm)):
            draws.append("An arm or the target had no rows.")
            continue
        try:
            fit = fit_nuisances(plan, folds, counts=counts)
        except DataError as error:
            draws.append(str(error))
        else:
            draws.append((counts, fit.predictions))
    return draws

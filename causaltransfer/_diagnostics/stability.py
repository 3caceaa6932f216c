"""How far a learned policy's decisions hold when it is learned again on halves of the rows.

Halves stand in for the bootstrap, which fails for the position of a best cut, and whose repeated
rows would pass for more evidence than there is.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._data.sample import Sample
from .._errors import DataError, check_count, warn
from .._inference.decision import Decision
from .._inference.evaluator import Evaluator
from .._inference.orders import Shuffle
from .._inference.query import picks_of
from .._inference.search import Search
from .._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stability:
    sample: Sample
    decision: Decision
    kept: Floats
    """For each draw, the share of the population that keeps its decision."""
    features: pd.Series
    """The share of the draws whose policy reads each column, the most used first."""
    chance: Floats
    """(n, arms) the share of the draws that give each row each arm."""
    cautions: list[str]


def measure_stability(evaluator: Evaluator, decision: Decision, draws: int) -> Stability:
    check_count("draws", draws, least=2)
    if decision.policy_class is None:
        raise DataError(
            "A given rule does not depend on the data, so it has no stability to measure. Learn a "
            "policy first, with learn(Tree())."
        )
    sample, search, final = (
        evaluator.sample,
        Search.of(evaluator, decision.policy_class),
        decision.arm,
    )
    used = Counter(dict.fromkeys(search.problem.table.columns, 0))
    times, kept, failures = np.zeros(decision.picks.shape), [], Counter[str]()
    for draw in search.each(_relearn, range(draws), "Learning on halves of the rows"):
        if isinstance(draw, str):
            failures[draw] += 1
            continue
        chosen, columns = draw
        times += picks_of(chosen, len(sample.arms))
        kept.append(sample.share(chosen == final))
        used.update(columns)
    cautions = [
        f"{failures.total()} of {draws} halves failed and were left out. The usual cause: {reason}"
        for reason, _ in failures.most_common(1)
    ]
    if len(kept) < max(2, draws / 2):
        raise DataError(f"The data are too few to be halved. {cautions[0]}")
    for caution in cautions:
        warn(caution)
    features = pd.Series(dict(used.most_common()), dtype=float) / len(kept)
    return Stability(sample, decision, np.array(kept), features, times / len(kept), cautions)


def _relearn(search: Search, n_jobs: int | None, number: int) -> tuple[Ints, list[str]] | str:
    """Every row's arm under one half's policy and the columns that it reads, or why it failed."""
    sample = search.evaluator.sample
    halves = Shuffle.of(sample.design, search.evaluator.arguments.seed, number, count=2)
    rows = halves.blocks == number % 2
    if not all(each[rows].any() for each in (sample.valued, *sample.in_arm)):
        return "An arm or the population had no rows."
    try:
        policy = search.on_part(rows, search.refit(rows, halves.inner, n_jobs), n_jobs)
        chosen = search.decide(policy, np.ones(sample.n, bool))
    except DataError as error:
        return str(error)
    return chosen.astype(np.int8), [feature.name for feature in policy.features]

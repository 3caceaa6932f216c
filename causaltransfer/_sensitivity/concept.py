"""Estimates under a known concept shift, over a grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError
from .._inference.decision import Decision
from .._inference.estimate import with_interval
from .._inference.learning import Trainer
from .._inference.terms import TermsByName, main_terms, queries_of
from .._parallel import progress_bar
from .._policies.base import Policy, PolicyClass
from .._policies.plugin import PlugIn
from .._types import Floats
from .family import ShiftFamily, stacked
from .possible import beyond_possible

MAX_POINTS = {"linear": 1_000_000, "log-odds": 10_000, "relearned": 1_000}


@dataclass(frozen=True, eq=False)
class Sensitivity:
    frame: pd.DataFrame
    policies: tuple[Policy, ...]
    family: ShiftFamily
    terms: TermsByName
    alpha: float
    cautions: list[str]

    @property
    def varied(self) -> list[str]:
        """The parameters that take several values, or one to show if none does."""
        return [name for name in self.family.neutral if self.frame[name].nunique() > 1] or [
            "scale1"
        ]


def searchable(decision: Decision | None) -> PolicyClass | None:
    """The class to search again under other rewards. The plug-in rule does not read rewards."""
    searched = None if decision is None else decision.policy_class
    return None if isinstance(searched, PlugIn) else searched


def numbers_of(argument: str, values: Any) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        array = np.array([])
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise DataError(f"{argument} must be a finite number, or a list of them.")
    return array


def analyse_shift(
    family: ShiftFamily,
    trainer: Trainer,
    decision: Decision | None,
    grid: Mapping[str, Any],
    relearn: bool,
    alpha: float,
) -> Sensitivity:
    kind = "relearned" if relearn else "log-odds" if family.log_odds else "linear"
    axes = [numbers_of(name, grid[name]) for name in family.neutral]
    for parameter, axis in zip(family.parameters, axes, strict=True):
        if not parameter.arms and (axis != parameter.neutral).any():
            raise DataError(
                f"{parameter.name} would act on no arm, as each of its arms is named in the dict "
                "too. Give one of the two."
            )
    if (size := math.prod(map(len, axes))) > MAX_POINTS[kind]:
        raise DataError(
            f"The grid has {size:,} points, and the limit for a {kind} one is "
            f"{MAX_POINTS[kind]:,}. Use fewer values."
        )
    points = _product(axes)
    terms = main_terms(family.evaluator.sample.arms, decision, family.evaluator.estimator)
    extra, policies = {}, list[Policy]()
    if relearn:
        found, changed, policies = _relearn(family, trainer, decision, points)
        extra["changed"] = np.repeat(changed, len(terms))
    else:
        found = family.estimate(queries_of(terms), points)
    values, errors, df = found.reshape(3, -1)
    columns: dict[str, Any] = dict(
        zip(family.neutral, np.repeat(points.T, len(terms), 1), strict=True)
    )
    columns["term"] = pd.Index(list(terms)).take(np.tile(np.arange(len(terms)), size))
    columns |= with_interval(values, errors, alpha, df) | extra
    frame = pd.DataFrame(columns)
    cautions = beyond_possible(
        family.evaluator.sample, terms, frame, ["estimate", "lower", "upper"]
    )
    return Sensitivity(frame, tuple(policies), family, terms, alpha, cautions)


def _product(axes: Sequence[Floats]) -> Floats:
    """(points, parameters) every combination, with the last parameter changing fastest."""
    points = axes[0][:, None]
    for axis in axes[1:]:
        points = np.column_stack([np.repeat(points, len(axis), 0), np.tile(axis, len(points))])
    return points


def _relearn(
    family: ShiftFamily, trainer: Trainer, decision: Decision | None, points: Floats
) -> tuple[Floats, list[float], list[Policy]]:
    """At each point: the estimates, the share whose decision changes, and the new policy."""
    searched, sample = searchable(decision), family.evaluator.sample
    if decision is None or searched is None:
        raise DataError("relearn=True needs a class that searches rewards, such as Tree().")
    found, changed, policies = [], [], []
    with progress_bar("Relearning", len(points)) as bar:
        for point in points:
            again = trainer.learn(searched, family.at(point))
            terms = main_terms(sample.arms, again, family.evaluator.estimator)
            found.append(family.estimate_at(queries_of(terms), point))
            changed.append(sample.share((again.picks != decision.picks).any(axis=1)))
            assert again.policy is not None
            policies.append(again.policy)
            bar.update()
    return stacked(found), changed, policies

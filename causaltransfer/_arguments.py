"""The arguments of `transport`, checked as far as they can be without the data."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ._data.build import Request
from ._data.formula.engines import ENGINES
from ._data.sample import POPULATIONS
from ._errors import (
    DataError,
    check_choice,
    check_count,
    check_flag,
    check_jobs,
    check_share,
    suggest,
)
from ._inference.evaluator import COV_TYPES
from ._nuisance.plan import ROLES, is_known, is_side
from ._rewards.carrying import ESTIMATORS


@dataclass(frozen=True, eq=False)
class Options:
    """Every argument of `transport` but the tables."""

    formula: str
    treat: str
    source: str | None
    population: str
    policy: Any
    estimator: str
    outcome: Any
    propensity: Any
    sampling: Any
    family: Any
    folds: Any
    repeats: int
    clip: float | None
    normalize: bool
    cov_type: str
    draws: int
    cluster: str | None
    weights: str | None
    treated: Any
    cost: float | str
    maximize: bool
    restrict: bool | float | None
    honest: bool
    missing: str
    engine: str
    seed: int
    n_jobs: int | None

    def __post_init__(self) -> None:
        check_choice("population", self.population, POPULATIONS)
        check_choice("estimator", self.estimator, ESTIMATORS)
        check_choice("cov_type", self.cov_type, COV_TYPES)
        check_choice("missing", self.missing, ("drop", "raise"))
        check_choice("engine", self.engine, ENGINES)
        check_count("repeats", self.repeats, 1)
        check_count("draws", self.draws, 10)
        check_count("seed", self.seed, 0)
        if self.clip is not None:
            check_share("clip", self.clip, below=0.5)
        for name in ("normalize", "maximize", "honest"):
            check_flag(name, getattr(self, name))
        check_jobs(self.n_jobs)
        limit = self.restrict
        switch = limit is None or isinstance(limit, bool | np.bool_)
        if not switch and not (isinstance(limit, numbers.Real) and float(limit) > 1):
            raise DataError(f"restrict must be True, or a density ratio above 1, not {limit!r}.")

    @property
    def choices(self) -> dict[str, Any]:
        return {role: getattr(self, role) for role in ROLES}

    @property
    def request(self) -> Request:
        return Request(
            formula=self.formula,
            treat=self.treat,
            source=self.source,
            population=self.population,
            sides={role: choice for role, choice in self.choices.items() if is_side(choice)},
            cluster=self.cluster,
            weights=self.weights,
            treated=self.treated,
            cost=self.cost,
            maximize=self.maximize,
            missing=self.missing,
            engine=self.engine,
            known_sampling=is_known(self.sampling),
            skip_unseen=bool(self.restrict),
        )


def check_arguments(names: Iterable[str]) -> None:
    """Refuse a name that is not an argument of `transport`."""
    known = [field.name for field in fields(Options)] + ["data", "target"]
    for name in names:
        if name not in known:
            raise DataError(f"There is no argument {name!r}. {suggest(str(name), known)}")

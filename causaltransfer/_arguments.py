"""The table of `transport`'s arguments.

The signature gives each argument its default, and this table all the rest: how it is checked before
the data are read, which values it takes in an analysis file, and its flag in the command `fit`.
"""

from __future__ import annotations

import functools
import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, get_args

import numpy as np

from ._exceptions import (
    DataError,
    check_choice,
    check_count,
    check_flag,
    check_jobs,
    check_share,
    suggest,
)
from ._types import (
    CovType,
    Engine,
    Estimator,
    Label,
    Measure,
    Missing,
    ModelChoice,
    PopulationName,
    Price,
    ScoreChoice,
    WeightingName,
)

Check = Callable[[str, Any], None]
NUMBER = (int, float)


@dataclass(frozen=True)
class Declaration:
    """All that the package knows of one argument."""

    purpose: str
    """The help for its flag."""
    metavar: str | None
    """What its flag takes. None for a switch, which turns the default round."""
    kinds: tuple[type, ...] = (str,)
    """The types that it may have in an analysis file. With none, it is not a key there."""
    check: Check | None = None
    none: str | None = None
    """The word for None, which files and flags lack."""
    flag: str | None = None
    """Its flag, where that is not its name."""
    is_model: bool = False
    """Whether it takes a right-hand side or a learner."""
    by_row: bool = False
    """Whether it takes a value for each row, for which a file names a column."""


def _declare(purpose: str, metavar: str | None, *kinds: type, **details: Any) -> Any:
    return field(metadata={"declared": Declaration(purpose, metavar, kinds, **details)})


def _choice(purpose: str, literal: Any) -> Any:
    choices = get_args(literal)
    check = functools.partial(check_choice, choices=choices)
    return _declare(f"{purpose}: {', '.join(choices)}", "NAME", str, check=check)


def _count(purpose: str, least: int) -> Any:
    return _declare(purpose, "N", int, check=functools.partial(check_count, least=least))


def _switch(purpose: str, flag: str | None = None) -> Any:
    return _declare(purpose, None, bool, check=check_flag, flag=flag)


def _column(purpose: str) -> Any:
    return _declare(purpose, "COLUMN", str, check=_check_column, none="none")


def _model(purpose: str, *, may_be_known: bool = False) -> Any:
    kinds = (str, *NUMBER, dict) if may_be_known else (str, dict)
    return _declare(purpose, "MODEL", *kinds, none="default", is_model=True, by_row=may_be_known)


def _check_column(name: str, value: Any) -> None:
    if value is not None and not isinstance(value, str):
        raise DataError(
            f"{name}= takes the name of one column, not {type(value).__name__}. Put the values in "
            "a column of the table, and give its name."
        )


def _check_label(name: str, value: Any) -> None:
    if not isinstance(value, str | bytes) and isinstance(value, Iterable):
        raise DataError(f"{name}= takes one of the treatment's labels, not {type(value).__name__}.")


def _check_clip(name: str, value: Any) -> None:
    if value is not None:
        check_share(name, value, below=0.5)


def _check_orders(name: str, value: Any) -> None:
    if value is not None:
        check_count(name, value, least=1)


def _check_horizon(name: str, value: Any) -> None:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if value is not None and not (number and 0 < float(value) < np.inf):
        raise DataError(f"{name} must be one positive number, in the time's units, not {value!r}.")


def _check_adjust(name: str, value: Any) -> None:
    if value is not None and not (isinstance(value, str) and value.strip()):
        raise DataError(f'{name} must be terms, such as "stage + np.log(crp)", not {value!r}.')


def _check_restrict(name: str, value: Any) -> None:
    switch = value is None or isinstance(value, bool | np.bool_)
    if not switch and not (isinstance(value, numbers.Real) and float(value) > 1):
        raise DataError(f"{name} must be True, or a density ratio above 1, not {value!r}.")


@dataclass(frozen=True, eq=False)
class Arguments:
    """Every argument of `transport` but the tables."""

    formula: str = _declare("as in 'y ~ x1 + x2'", "F", str)
    treat: str = _declare("the treatment's column", "A", str, check=_check_column)
    source: str | None = _declare("the column or condition that marks the source rows", "G", str)
    population: PopulationName = _choice("whose outcome to estimate", PopulationName)
    treated: Label | None = _declare(
        "the treated level, where the coding does not say",
        "LEVEL",
        str,
        *NUMBER,
        bool,
        check=_check_label,
    )
    control: Label | None = _declare(
        "the reference arm's label, which more than two arms need",
        "LEVEL",
        str,
        *NUMBER,
        bool,
        check=_check_label,
    )
    cluster: str | None = _column("the column of clusters")
    strata: str | None = _column("the column of survey strata, within which clusters are nested")
    weights: str | None = _column("the column of survey weights")
    cost: Price | Mapping[Any, Price] = _declare(
        "the cost of treating: a number or a column", "COST", *NUMBER, str, dict
    )
    maximize: bool = _switch("a smaller outcome is better", "--minimize")
    missing: Missing = _choice("what to do with incomplete rows", Missing)
    horizon: float | None = _declare(
        "for Surv(time, event): the time of interest", "T", *NUMBER, check=_check_horizon
    )
    measure: Measure = _choice("what to estimate at the horizon", Measure)
    adjust: str | None = _declare(
        "terms for confounders that only the source records",
        "TERMS",
        str,
        check=_check_adjust,
        none="none",
        is_model=True,
    )

    estimator: Estimator = _choice("the estimator", Estimator)
    outcome: ModelChoice = _model("a right-hand side, 'auto', or a learner such as RidgeCV")
    propensity: ScoreChoice = _model("the same, or a known probability", may_be_known=True)
    sampling: ScoreChoice = _model("the same, or a known probability", may_be_known=True)
    weighting: WeightingName = _choice(
        "how the source is weighted to the population", WeightingName
    )
    censoring: ModelChoice = _model("a right-hand side for censoring; '1' is Kaplan-Meier")
    dropout: ModelChoice = _declare(
        "a model for whether the outcome is seen", "MODEL", str, dict, none="none", is_model=True
    )
    benefit: ModelChoice = _model("the model of each person's benefit, given like the outcome's")
    family: Any = _declare("auto, gaussian, binomial, poisson or gamma", "NAME", str)
    engine: Engine = _choice("the library that reads formulas", Engine)
    folds: Any = _declare(
        "folds for cross-fitting", "N", int, dict, str, none="default", by_row=True
    )
    repeats: int = _count("random splits to average over", least=1)
    clip: float | None = _declare(
        "bound both scores to [C, 1 - C]", "C", *NUMBER, str, check=_check_clip, none="none"
    )
    normalize: bool = _switch("scale each arm's weights to the population's size")
    restrict: bool | float | None = _declare(
        "only the region of overlap", "RATIO", bool, *NUMBER, check=_check_restrict
    )

    cov_type: CovType = _choice("the kind of standard error", CovType)
    draws: int = _count("bootstrap draws", least=10)
    policy: Any = _declare("it has flags, and a section of the file, of its own", None)
    honest: bool = _switch("skip the held-out value of a learned policy", "--no-honest")
    orders: int | None = _declare(
        "orders of the blocks that the honest value averages over",
        "N",
        int,
        str,
        check=_check_orders,
        none="default",
    )
    seed: int = _count("the seed", least=0)
    n_jobs: int | None = _declare("it changes no number", None, check=lambda _, n: check_jobs(n))

    def __post_init__(self) -> None:
        for name, declared in DECLARED.items():
            if declared.check is not None:
                declared.check(name, getattr(self, name))

    @property
    def sides(self) -> dict[str, str]:
        """The right-hand sides that were given for single models."""
        choices = {name: getattr(self, name) for name in DECLARED if DECLARED[name].is_model}
        return {name: choice for name, choice in choices.items() if is_side(choice)}


DECLARED: dict[str, Declaration] = {f.name: f.metadata["declared"] for f in fields(Arguments)}


def is_side(choice: object) -> bool:
    """Whether the choice of a model is a right-hand side."""
    return isinstance(choice, str) and choice != "auto"


def is_known(choice: object) -> bool:
    """Whether the choice of a model is no model, but a score's values."""
    return choice is not None and not isinstance(choice, str) and not hasattr(choice, "fit")


def check_arguments(names: Iterable[str]) -> None:
    """Refuse a name that is not an argument of `transport`."""
    known = [*DECLARED, "data", "target"]
    for name in names:
        if name not in known:
            raise DataError(f"There is no argument {name!r}. {suggest(str(name), known)}")

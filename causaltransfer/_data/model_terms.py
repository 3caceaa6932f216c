"""The outcome and each model's terms, read from the formulas and checked against the tables."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._arguments import Arguments
from .._exceptions import DataError, listing, suggest
from .arms import Arms
from .columns import require_columns
from .formula.expressions import Expression, alias
from .formula.parsing import Terms, only_as_factors, parse_terms
from .membership import ADJUST_ADVICE, Membership
from .tables import Tables

_MAY_POOL = ("outcome", "dropout", "censoring")
"""The models that are fitted in each arm, unless the treatment is among their terms."""
_ON_BOTH = ("sampling", "benefit")
"""The models that read the target's rows."""


@dataclass(frozen=True)
class ModelTerms:
    response: Expression
    sides: dict[str, Terms]
    """The right-hand side of each model, by the name of its nuisance."""
    covariates: tuple[str, ...]
    """The raw columns in the formula's covariate terms."""
    treat: str
    source_only: tuple[str, ...] = ()
    """The columns of `adjust` that are not in the formula."""

    @property
    def columns(self) -> list[str]:
        """Every covariate that any model uses, and that both samples must record."""
        used = (name for side in self.sides.values() for name in side.columns)
        apart = (self.treat, *self.source_only)
        return [name for name in dict.fromkeys([*self.covariates, *used]) if name not in apart]

    @property
    def declared_factors(self) -> set[str]:
        return only_as_factors(self.sides.values())

    def check_treatment(self, arms: Arms) -> None:
        """A comparison with the user's own labels would never hold once two arms are recoded."""
        treat, treated = alias(self.treat), str(arms.labels[1])
        if arms.many or treated == "1":
            return
        for part in (part for side in self.sides.values() for part in side.expressions):
            if re.search(rf"{treat} [<>=!]|[<>=] {treat}", part.code):
                raise DataError(
                    f"In a formula the treatment is 1 for {treated!r} and else 0, so {str(part)!r} "
                    f"does not mean what it says. Write plain {self.treat} in its place."
                )


@dataclass(frozen=True)
class LeftSide:
    """The formula's response, and what its kind of outcome asks of the right-hand sides."""

    response: Expression
    measured: tuple[str, ...]
    """The columns that are measured after treatment, and so cannot be covariates."""
    models: tuple[str, ...] = ()
    """Its further nuisances, which take the outcome model's terms unless they are given others."""
    takes_offset: bool = True


def read_terms(
    tables: Tables, arguments: Arguments, members: Membership, left: LeftSide, right: str
) -> ModelTerms:
    treat, engine, first = arguments.treat, arguments.engine, tables.headers[0]
    response = left.response
    require_columns(first, [*response.columns, treat])
    design = arguments.weights, arguments.cluster, arguments.strata
    design_columns = [name for name in design if name is not None]
    require_columns(tables.frame, design_columns)
    reserved = {*response.columns, treat, *members.columns, *design_columns}
    dot = [name for name in first.columns if name not in reserved]

    adjust = Terms(()) if arguments.adjust is None else parse_terms(arguments.adjust, engine, dot)
    main = parse_terms(right, engine, [name for name in dot if name not in adjust.columns])
    plain = main.covariate_terms(treat)
    source_only = tuple(name for name in adjust.columns if name not in (*main.columns, treat))
    study = _joined(main, adjust)
    sides = {"outcome": study, "propensity": study.covariate_terms(treat), "sampling": plain}
    sides |= dict.fromkeys(left.models, study)
    if arguments.dropout is not None:
        sides["dropout"] = study.with_offsets_fitted()
    shared = [name for name in dot if name not in source_only]
    if arguments.benefit is not None:
        sides["benefit"] = plain
    for model, text in arguments.sides.items():
        if model != "adjust":
            sides[model] = parse_terms(text, engine, shared if model in _ON_BOTH else dot)
    if arguments.adjust is not None:
        _check_adjust(adjust, main, source_only, sides, treat)
        sides["adjust"] = _joined(
            plain, sides["outcome"].covariate_terms(treat).without(source_only)
        )

    never = {*left.measured, arguments.source}
    for model, side in [("outcome", study), *sides.items()]:
        barred = never if model in _MAY_POOL else never | {treat}
        if wrong := [name for name in side.columns if name in barred]:
            raise DataError(
                f"The {model} model cannot have {listing(wrong)} among its covariates. Remove it "
                "from the right-hand side."
            )
        if side.offsets and not (left.takes_offset and model == "outcome"):
            raise DataError(
                "Only a formula for the outcome can have an offset, and not one for survival. For "
                f"the {model} model write {str(side.with_offsets_fitted())!r}."
            )
        names = [name for name in side.columns if name != treat]
        require_columns(first, names)
    if treat in response.columns:
        raise DataError(f"{treat!r} is both the outcome and the treatment. Name two columns.")
    terms = ModelTerms(response, sides, plain.columns, treat, source_only)
    if members.valued_sample != "source":
        _require_in_target(tables, members, terms)
    return terms


def _joined(terms: Terms, more: Terms) -> Terms:
    products = {frozenset(product): product for product in terms.products}
    for product in filter(None, more.products):
        products.setdefault(frozenset(product), product)
    return Terms(tuple(products.values()))


def _check_adjust(
    adjust: Terms, main: Terms, source_only: Sequence[str], sides: Mapping[str, Terms], treat: str
) -> None:
    if not source_only:
        raise DataError(
            f"adjust={str(adjust)!r} names no column beyond the formula's. A column that only the "
            "source records, and that was measured before treatment, belongs in adjust= alone: "
            "take it out of the formula."
        )
    if treat in adjust.columns and treat not in main.columns:
        raise DataError(
            f"adjust= cannot hold the treatment {treat!r} unless the formula does. As it is, each "
            "arm has a model of its own, so leave the treatment out."
        )
    for model in filter(sides.__contains__, _ON_BOTH):
        if wrong := [name for name in sides[model].columns if name in source_only]:
            raise DataError(
                f"The {model} model cannot use {listing(wrong)}, which adjust= says that only the "
                f"source records. Take it out of {model}=."
            )
    used = {name for side in sides.values() for name in side.columns}
    if unused := [name for name in source_only if name not in used]:
        raise DataError(
            f"No model adjusts for {listing(unused)}, since outcome= and propensity= are taken as "
            "they are written. Add it to them, or take it out of adjust=."
        )


def _require_in_target(tables: Tables, members: Membership, terms: ModelTerms) -> None:
    target = members.used & ~members.source
    for name in terms.columns:
        if len(tables.headers) == 2 and name not in tables.headers[1].columns:
            nearest = suggest(name, tables.headers[1].columns)
            raise DataError(
                f"Column {name!r} is not in the target. {nearest} {_advice(name, terms)}"
            )
        recorded = tables.frame[name].notna().to_numpy()
        if target.any() and recorded.any() and not (recorded & target).any():
            raise DataError(f"Column {name!r} has no values in the target. {_advice(name, terms)}")


def _advice(name: str, terms: ModelTerms) -> str:
    """For a covariate that the target lacks."""
    readers = {model for model, side in terms.sides.items() if name in side.columns}
    if readers - {"dropout", "censoring"}:
        return ADJUST_ADVICE
    return (
        f"{ADJUST_ADVICE} To let such a column explain who is lost, impute the outcome from it "
        "several times and use pool()."
    )

"""The outcome and each model's terms, read from the formulas and checked against the tables."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .._arguments import Arguments
from .._errors import DataError, listing
from .arms import Arms
from .formula.expressions import Expression, alias
from .formula.terms import Terms, parse_outcome, parse_terms, split_formula
from .frames import require_columns
from .rows import Tables
from .target import Membership


@dataclass(frozen=True)
class ModelTerms:
    response: Expression
    sides: dict[str, Terms]
    """The right-hand side of each model, by the name of its nuisance."""
    covariates: tuple[str, ...]
    """The raw columns in the formula's covariate terms."""
    treat: str

    @property
    def columns(self) -> list[str]:
        """Every covariate that any model uses."""
        used = (name for side in self.sides.values() for name in side.columns)
        return [name for name in dict.fromkeys([*self.covariates, *used]) if name != self.treat]

    @property
    def declared_factors(self) -> set[str]:
        parts = (part for side in self.sides.values() for part in side.expressions)
        return {part.declared_factor for part in parts if part.declared_factor}

    def check_treatment(self, arms: Arms) -> None:
        """A comparison with the user's own labels would never hold once two arms are recoded."""
        treat, treated = alias(self.treat), str(arms.labels[1])
        if arms.many or treated == "1":
            return
        for part in self.sides["outcome"].expressions:
            if re.search(rf"{treat} [<>=!]|[<>=] {treat}", part.code):
                raise DataError(
                    f"In a formula the treatment is 1 for {treated!r} and else 0, so {str(part)!r} "
                    f"does not mean what it says. Write plain {self.treat} in its place."
                )


def read_terms(tables: Tables, arguments: Arguments, members: Membership) -> ModelTerms:
    left, right = split_formula(arguments.formula)
    response, treat, engine = (
        parse_outcome(left, arguments.engine),
        arguments.treat,
        arguments.engine,
    )
    first = tables.headers[0]
    require_columns(first, [*response.columns, treat])
    design_columns = [name for name in (arguments.weights, arguments.cluster) if name is not None]
    require_columns(tables.frame, design_columns)
    reserved = {*response.columns, treat, *members.columns, *design_columns}
    dot = [name for name in first.columns if name not in reserved]

    main = parse_terms(right, engine, dot)
    plain = main.covariate_terms(treat)
    sides = {"outcome": main, "propensity": plain, "sampling": plain}
    sides |= {model: parse_terms(side, engine, dot) for model, side in arguments.sides.items()}
    never = {*(response.columns if response.is_column else ()), arguments.source}
    for model, side in [("outcome", main), *sides.items()]:
        barred = never if model == "outcome" else never | {treat}
        if wrong := [name for name in side.columns if name in barred]:
            raise DataError(
                f"The {model} model cannot have {listing(wrong)} among its covariates. Remove it "
                "from the right-hand side."
            )
        names = [name for name in side.columns if name != treat]
        require_columns(first, names)
        if len(tables.headers) == 2 and arguments.population != "source":
            require_columns(tables.headers[1], names, "the target")
    if treat in response.columns:
        raise DataError(f"{treat!r} is both the outcome and the treatment. Name two columns.")
    return ModelTerms(response, sides, plain.columns, treat)

"""The study step, with one module for each kind of outcome and each score that wraps another."""

from __future__ import annotations

import ast

from .._arguments import Arguments
from .._data.formula.expressions import Expression, dotted, parse_python
from .._exceptions import DataError
from .base import Outcome
from .survival import Survival

KINDS: dict[str, type[Outcome]] = {"Surv": Survival}
"""By the function that names it on the left of a formula. Anything else is a plain `Outcome`."""


def kind_of(response: Expression) -> type[Outcome]:
    call = parse_python(response.code)
    return KINDS.get(dotted(call.func) or "", Outcome) if isinstance(call, ast.Call) else Outcome


def refuse_other_arguments(kind: type[Outcome], arguments: Arguments) -> None:
    """An argument that only another kind of outcome reads would be ignored."""
    for other in KINDS.values():
        for name, default in other.arguments.items():
            given = getattr(arguments, name)
            is_default = isinstance(given, type(default)) and given == default
            if name not in kind.arguments and not is_default:
                raise DataError(
                    f"{name}= is for {other.description}. Write the formula as {other.usage} ~ "
                    f"..., or leave {name}= out."
                )

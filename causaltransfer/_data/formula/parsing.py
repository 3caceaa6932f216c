"""Formulas as plain terms, whichever library reads them."""

from __future__ import annotations

import ast
import itertools
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from ..._exceptions import DataError, warn
from . import engines
from .expressions import STRING, Expression, alias, column_of, parse_python, restore_names, rewrite

MAX_PRODUCTS = 1_000_000
_TOKEN = re.compile(rf"Q\(\s*(?:{STRING})\s*\)|{STRING}|[\w.]+\s*\(|[\w.]+|\*\*|.")
_OPERATOR_WORDS = ("and", "or", "not", "in", "is", "True", "False")


@dataclass(frozen=True)
class Terms:
    """A right-hand side: products of expressions. The empty product is the intercept."""

    products: tuple[tuple[Expression, ...], ...]

    def __str__(self) -> str:
        written = [":".join(map(str, product)) for product in self.products if product]
        return " + ".join(written if () in self.products else ["0", *written]) or "1"

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return tuple(dict.fromkeys(part for product in self.products for part in product))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.expressions for name in part.columns))

    @property
    def offsets(self) -> list[Expression]:
        return [part for part in self.expressions if part.is_offset]

    def with_offsets_fitted(self) -> Terms:
        """Each offset as an ordinary term, for a model of something other than the outcome."""

        def plain(part: Expression) -> Expression:
            if not part.is_offset:
                return part
            inner = Expression.parse(part.code.removeprefix("offset"))
            is_simple = inner.is_column or isinstance(parse_python(inner.code), ast.Call)
            return inner if is_simple else Expression.parse(f"I({inner.code})")

        return Terms(tuple(dict.fromkeys(tuple(map(plain, each)) for each in self.products)))

    def with_arm_codes(self, treat: str, labels: Sequence[object]) -> Terms:
        """See `Expression.with_arm_codes`. More than two arms keep their labels."""
        if len(labels) > 2 or treat not in self.columns:
            return self
        return Terms(
            tuple(tuple(e.with_arm_codes(treat, labels) for e in p) for p in self.products)
        )

    def without(self, columns: Collection[str]) -> Terms:
        """The products that use none of the columns."""
        kept = (p for p in self.products if not any(c in columns for e in p for c in e.columns))
        return Terms(tuple(kept) or ((),))

    def covariate_terms(self, treat: str) -> Terms:
        """The terms with the treatment taken out, no offset, and always an intercept."""
        products: dict[frozenset[Expression], tuple[Expression, ...]] = {frozenset(): ()}
        for product in self.with_offsets_fitted().products:
            kept = tuple(part for part in product if treat not in part.columns)
            products.setdefault(frozenset(kept), kept)
        present = Terms(tuple(products.values())).columns
        lost = [name for name in self.columns if name != treat and name not in present]
        return Terms((*products.values(), *((Expression.column(name),) for name in lost)))


def split_formula(formula: object) -> tuple[str, str]:
    """The two sides of "outcome ~ covariates"."""
    if isinstance(formula, str):
        left, tilde, right = at_tilde(formula)
        if tilde and left.strip() and right.strip():
            return left, right
    shown = repr(formula) if isinstance(formula, str) else f"a {type(formula).__name__}"
    raise DataError(f'The formula must read "outcome ~ covariates", as "y ~ x1 + x2", not {shown}.')


def at_tilde(text: str) -> tuple[str, str, str]:
    """As `str.partition`, past any ~ that stands in quotes or means "not" inside a function."""
    pairs = list(_scan(rewrite(text)))
    tokens = [token for token, _ in pairs]
    at = pairs.index(("~", False)) if ("~", False) in pairs else len(pairs)
    return "".join(tokens[:at]), "".join(tokens[at : at + 1]), "".join(tokens[at + 1 :])


def parse_outcome(text: str, engine: str) -> Expression:
    """The left-hand side, which is one column or one expression."""
    products = [product for product in _parse(text, engine).products if product]
    if len(products) != 1 or len(products[0]) != 1 or re.search(r"^[^(]*-", text):
        raise DataError(
            f"The outcome {restore_names(text).strip()!r} must be one column or one expression. "
            "Put arithmetic inside I(), as in I(after - before)."
        )
    return products[0][0]


def parse_terms(text: str, engine: str, dot: Sequence[str] = (), *, quiet: bool = False) -> Terms:
    """A right-hand side, in which "." stands for the columns in `dot`."""
    everything = f"({' + '.join(map(alias, dot)) or '1'})"
    tokens = list(_scan(rewrite(text).removeprefix("~")))
    # One spelling for each column, so that "- x" takes out the x that "." or a backtick put in.
    code = "".join(
        token if nested else everything if token == "." else _as_alias(token)
        for token, nested in tokens
    )
    solid = [pair for pair in tokens if not pair[0].isspace()]
    _check_powers(solid, code, quiet)
    _check_bars(solid)
    terms = _parse(code, engine)
    _check_offsets(terms)
    return terms


def only_as_factors(sides: Iterable[Terms]) -> set[str]:
    """The columns that stand nowhere but as `C(column)`. Any other use keeps a column's type."""
    parts = [part for side in sides for part in side.expressions]
    other = {name for part in parts for name in part.columns if name != part.declared_factor}
    return {part.declared_factor for part in parts if part.declared_factor} - other


def _parse(code: str, engine: str) -> Terms:
    return Terms(tuple(engines.parse(code, engine)))


def _scan(code: str) -> Iterator[tuple[str, bool]]:
    """Each token, and whether it belongs to a Python expression and not to the formula."""
    brackets: list[bool] = []
    for token in _TOKEN.findall(code):
        if token.endswith(("(", "{", "[")):
            brackets.append(token != "(")
        yield token, any(brackets)
        if token in (")", "}", "]") and brackets:
            brackets.pop()


def _as_alias(token: str) -> str:
    if token.startswith("Q") and token.endswith(")"):
        return Expression.parse(token).code
    is_name = re.fullmatch(r"[^\W\d][\w.]*", token) and token not in _OPERATOR_WORDS
    return alias(column_of(token)) if is_name else token


def _check_bars(tokens: list[tuple[str, bool]]) -> None:
    """Other packages put fixed or random effects after a bar."""
    for (token, nested), (after, _) in itertools.pairwise(tokens):
        if token == "|" and not nested and after != "(":
            name = restore_names(after) if after[-1] != "(" else "group"
            raise DataError(
                f"Cannot read '| {name}' in the formula. For an effect of each level write "
                f"+ C({name}); for errors that allow for the groups, pass cluster=."
            )


def _check_offsets(terms: Terms) -> None:
    for product in terms.products:
        for part in product:
            calls = len(re.findall(r"\boffset\(", re.sub(STRING, "", part.code)))
            if calls > (len(product) == 1 and part.is_offset):
                raise DataError(
                    f"An offset has no coefficient, so {':'.join(map(str, product))!r} means "
                    "nothing. Add it as a term of its own: + offset(np.log(exposure))."
                )


def _check_powers(tokens: list[tuple[str, bool]], code: str, quiet: bool) -> None:
    """Outside a function, a power crosses terms. It does not raise a column to that power."""
    width = 2 + code.count("+") + code.count("*") - 2 * code.count("**")
    for (before, call), (token, nested), (after, _) in zip(
        tokens, tokens[1:], tokens[2:], strict=False
    ):
        if nested or token not in ("^", "**"):
            continue
        if after.isdecimal() and int(after[:9]) * math.log(width) > math.log(MAX_PRODUCTS):
            raise DataError(f"The power {after} crosses too many terms. Use a lower one.")
        if not quiet and (before != ")" or call):
            name = "x" if before == ")" else restore_names(before)
            warn(
                f"In a formula, {name}{token}{after} crosses {name} with itself, which is just "
                f"{name}. For a power write I({name}**{after})."
            )

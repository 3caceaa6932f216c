"""Python expressions over columns, as they stand in formulas and conditions.

Before anything is parsed or run, each column's name is swapped for an alias that is a plain
identifier. So any name works, even `my age` or `C`, and no name can reach a caller's variable.
"""

from __future__ import annotations

import ast
import keyword
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ..._exceptions import DataError
from ..columns import level_label

MODULES = ("np", "contr")
CONTRASTS = ("Treatment", "Sum", "Poly", "Helmert", "Diff")
_ALIAS = re.compile(r"_v((?:[0-9a-f]{2})*)_")
STRING = r"'(?:\\.|[^'\\])*'" + r'|"(?:\\.|[^"\\])*"'
_QUOTED = re.compile(rf"(`(?:[^`]|``)*`|{STRING})")


def alias(name: str) -> str:
    """The identifier that stands for a column."""
    return f"_v{name.encode().hex()}_"


def column_of(identifier: str) -> str:
    """The column that an identifier, aliased or not, stands for."""
    match = _ALIAS.fullmatch(identifier)
    return bytes.fromhex(match[1]).decode() if match else identifier


def is_reserved(word: str) -> bool:
    """Whether a bare word has a meaning of its own in a formula or a condition."""
    return keyword.iskeyword(word) or word in (*MODULES, "missing", "everyone")


def quote(name: str) -> str:
    """A column's name as it is written in a formula or a condition."""
    plain = name.isidentifier() and not is_reserved(name)
    return name if plain else "`" + name.replace("`", "``") + "`"


def restore_names(text: str, write: Callable[[str], str] = quote) -> str:
    """Put the real names back into text that holds aliases."""
    return _ALIAS.sub(lambda match: write(column_of(match[0])), text)


def rewrite(text: str, change: Callable[[str], str] = str) -> str:
    """Alias the names in backticks, and apply `change` to all that lies outside quotes."""
    pieces = _QUOTED.split(text)
    pieces[::2] = [re.sub(r"\w+", _keep_spelling, change(piece)) for piece in pieces[::2]]
    pieces[1::2] = [alias(p[1:-1].replace("``", "`")) if p[0] == "`" else p for p in pieces[1::2]]
    return " ".join("".join(pieces).splitlines()).strip()


def _keep_spelling(word: re.Match[str]) -> str:
    """Python would turn the micro sign in a bare name into a Greek mu, and so miss the column."""
    return word[0] if unicodedata.is_normalized("NFKC", word[0]) else alias(word[0])


def parse_python(code: str) -> ast.expr:
    """The syntax tree of one expression."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise DataError(
            f"Cannot read {restore_names(code)[:200]!r}. Compare with ==, put text in quotes, and "
            "put a column name that has spaces in backticks."
        ) from error


def dotted(node: ast.expr) -> str | None:
    """The text of a name such as `x` or `np.log`; None for any other expression."""
    if isinstance(node, ast.Attribute):
        root = dotted(node.value)
        return root and f"{root}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


@dataclass(frozen=True)
class Expression:
    """One factor of a formula's term."""

    code: str
    """Python source in which every column is an alias."""
    columns: tuple[str, ...]

    @classmethod
    def column(cls, name: str) -> Expression:
        return cls(alias(name), (name,))

    @classmethod
    def parse(cls, code: str) -> Expression:
        aliaser = _Aliaser()
        tree = aliaser.visit(parse_python(code))
        return cls(ast.unparse(tree), tuple(dict.fromkeys(aliaser.columns)))

    def __str__(self) -> str:
        return restore_names(self.code)

    @property
    def is_column(self) -> bool:
        return _ALIAS.fullmatch(self.code) is not None

    @property
    def is_offset(self) -> bool:
        call = parse_python(self.code) if self.code.startswith("offset(") else None
        return isinstance(call, ast.Call) and dotted(call.func) == "offset"

    def with_arm_codes(self, treat: str, labels: Sequence[object]) -> Expression:
        """`C(treat, ...)` with the two arms' labels as the 0 and 1 that a formula sees."""
        call = parse_python(self.code)
        if self.declared_factor != treat or not isinstance(call, ast.Call):
            return self
        codes = {level_label(label): arm for arm, label in enumerate(labels)}
        named = [node for node in ast.walk(call) if isinstance(node, ast.Constant)]
        if not all(level_label(node.value) in codes for node in named):
            return self
        for node in named:
            node.value = codes[level_label(node.value)]
        return Expression(ast.unparse(call), self.columns)

    @property
    def declared_factor(self) -> str | None:
        """The column that `C(column, ...)` marks as a factor."""
        match = re.match(rf"C\(({_ALIAS.pattern})[,)]", self.code)
        return column_of(match[1]) if match else None


class _Aliaser(ast.NodeTransformer):
    """Treats every name as a column, unless it is called or belongs to the formula language."""

    def __init__(self) -> None:
        self.columns: list[str] = []

    def _column(self, name: str) -> ast.Name:
        self.columns.append(name)
        return ast.Name(alias(name))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return node if node.id in MODULES else self._column(column_of(node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = dotted(node)
        if name is None or name.partition(".")[0] in MODULES:
            return self.generic_visit(node)
        return self._column(restore_names(name, str))

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        node.value, node.slice = self._receiver(node.value), self.visit(node.slice)
        return node

    def _receiver(self, node: ast.expr) -> Any:
        """In `site.str[0]` the column is `site`, though a column's name may hold a dot."""
        is_accessor = isinstance(node, ast.Attribute) and node.attr == "str"
        return self.generic_visit(node) if is_accessor else self.visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if dotted(node.func) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        if isinstance(node.func, ast.Attribute):
            node.func.value = self._receiver(node.func.value)
        elif not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        if getattr(node.func, "attr", None) != "astype":  # its argument is a type
            coding = dotted(node.func) == "C"
            node.args = [
                argument if coding and k and dotted(argument) in CONTRASTS else self.visit(argument)
                for k, argument in enumerate(node.args)
            ]
        node.keywords = [self.visit(argument) for argument in node.keywords]
        return node

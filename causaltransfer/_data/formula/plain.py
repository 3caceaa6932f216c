"""The design of a formula that only lists numeric columns, which need not be copied."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Floats
from . import engines
from .terms import Terms


@dataclass(frozen=True, eq=False)
class PlainMatrix:
    """A matrix that is held as the table's own columns. Slicing it gives an array of some rows."""

    columns: list[Floats | None]
    """None stands for the intercept."""
    n: int

    def __len__(self) -> int:
        return self.n

    def __getitem__(self, rows: slice) -> Floats:
        ones = np.broadcast_to(1.0, self.n)
        return np.column_stack([(ones if each is None else each)[rows] for each in self.columns])


def learn_plain(
    terms: Terms, table: pd.DataFrame, engine: str
) -> tuple[PlainMatrix, list[str], Any] | None:
    """What `engines.learn` gives, or None unless each term is a column of finite numbers."""
    if not all(len(each) < 2 and all(part.is_column for part in each) for each in terms.products):
        return None
    columns = [table[name] for name in terms.columns]
    if not all(each.dtype == np.float64 and np.isfinite(each.to_numpy()).all() for each in columns):
        return None
    # Such terms learn nothing from the rows, so one will do. Its values show their order.
    by_value = {1: None} | {j: column.to_numpy() for j, column in enumerate(columns, start=2)}
    specimen = pd.DataFrame([list(by_value)[1:]], columns=list(terms.columns), dtype=np.float64)
    (row,), names, state = engines.learn(terms.products, specimen, engine)
    return PlainMatrix([by_value[int(value)] for value in row], len(table)), names, state

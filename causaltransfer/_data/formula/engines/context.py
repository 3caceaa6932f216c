"""All that a formula can see: some functions, and the columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..expressions import Expression, alias
from ..operands import Operand, factor_values, offset_values

Products = Sequence[tuple[Expression, ...]]
FUNCTIONS: dict[str, Any] = {
    "np": np,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "exp10": lambda x: 10.0**x,  # formulaic's own is x**10
    "offset": offset_values,
}


def namespace(engines_own: Any) -> dict[str, Any]:
    def factor(data: Any, *contrast: Any, levels: Any = None, **options: Any) -> Any:
        if len(contrast) == 2:  # patsy takes the levels by position too
            *contrast, levels = contrast  # type: ignore[assignment]
        return engines_own(factor_values(data, levels), *contrast, **options)

    return FUNCTIONS | {"C": factor}


def operands(products: Products, table: pd.DataFrame) -> dict[str, Operand]:
    names = dict.fromkeys(name for product in products for part in product for name in part.columns)
    return {alias(name): Operand(table[name].array, copy=False) for name in names}

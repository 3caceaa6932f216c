"""A fitted model of the benefit, which predicts for new rows and can be saved."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._chunks import chunks
from ..._parallel import one_thread
from ..._types import Floats
from ..effect.function import EffectFunction, NumericColumns, finite
from ..features import Feature, require_complete
from .boosting import BoostedEffect
from .regression import RegressionEffect

Component = EffectFunction | BoostedEffect | RegressionEffect
_KINDS: dict[str, type[Component]] = {
    "binned": EffectFunction,
    "boosted": BoostedEffect,
    "regression": RegressionEffect,
}


@dataclass(frozen=True, eq=False)
class BenefitModel:
    """What each arm gains over the control, before costs. Larger is better."""

    features: tuple[Feature, ...]
    incomplete: tuple[str, ...]
    """The features in which a value may be missing."""
    level: Floats
    """(arms - 1,) the constant, to which the components add."""
    components: Sequence[Component]

    def means(self, table: pd.DataFrame) -> Floats:
        """(rows, arms - 1) for a cleaned table."""
        needed = [each.name for each in self.features if each.name not in self.incomplete]
        require_complete(table, needed, "model of the benefit")
        functions = [each.means for each in self.components]
        return self.level + add_up(functions, table, len(self.level))

    def to_json(self) -> dict[str, Any]:
        kinds = {kind: name for name, kind in _KINDS.items()}
        return {
            "reads": [feature.name for feature in self.features],
            "incomplete": list(self.incomplete),
            "level": self.level.tolist(),
            "components": [{kinds[type(each)]: each.to_json()} for each in self.components],
        }

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], features: Sequence[Feature], arms: int) -> Self:
        by_name = {feature.name: feature for feature in features}
        read = tuple(by_name[name] for name in saved["reads"])
        components = [
            _KINDS[kind].from_json(body, arms - 1)
            for each in saved["components"]
            for kind, body in each.items()
        ]
        for each in components:
            if not set(each.names) <= set(saved["reads"]):
                raise ValueError("the model does not use the listed columns")
        return cls(
            read, tuple(saved["incomplete"]), finite(saved["level"], (arms - 1,)), components
        )


@one_thread()
def add_up(
    functions: Sequence[Callable[[NumericColumns], Floats]], table: pd.DataFrame, d: int
) -> Floats:
    """(rows, d) the sum of some functions, worked out a chunk of rows at a time."""
    total = np.zeros((len(table), d))
    for rows in chunks(len(table)) if len(table) else ():
        columns = NumericColumns(
            table if rows.stop - rows.start == len(table) else table.iloc[rows]
        )
        for function in functions:
            total[rows] += function(columns)
    return total

"""The forms in which a learner is given its rows, with their gaps, and the columns it drops."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from ..._data.columns import is_factor, level_label
from ..._data.formula.expressions import quote
from ..._types import Bools, Floats
from .protocol import estimator_type, everything, steps

Form = Literal["terms", "array", "columns"]
"""The formula's terms as a frame or as an array, or the user's own columns."""
_PROBES = 40


@dataclass(frozen=True)
class Offer:
    """Some rows, of which only the form that a learner takes is ever made."""

    names: Sequence[str]
    matrix: Callable[[], Floats]
    table: Callable[[], pd.DataFrame]
    gaps: Mapping[str, Bools] = field(default_factory=dict)
    """The cells that were filled in, for each column that has an indicator."""

    def as_form(self, form: Form, nan: bool = False) -> Any:
        """With `nan`, a gap is NaN where its column stands as it is. Other terms stay filled."""
        gaps = self.gaps if nan else {}
        if form == "columns":
            table = self.table()
            return table.assign(**{name: table[name].mask(rows) for name, rows in gaps.items()})
        matrix, names = self.matrix().copy() if gaps else self.matrix(), list(self.names)
        for column, rows in gaps.items():
            if (name := plain_name(quote(column))) in names:
                matrix[rows, names.index(name)] = np.nan
        return matrix if form == "array" else pd.DataFrame(matrix, columns=names, copy=False)


def plain_name(term: str) -> str:
    """A term's name less what LightGBM and XGBoost refuse: "site[T.b]" becomes "site_b"."""
    return re.sub(r'[][{}<>",:]', "_", re.sub(r"\[(?:T\.)?([^][]*)\]", r"_\1", term))


def example(column: pd.Series) -> pd.Series:
    """One cell of a user's column, which shows its dtype and the type of its objects."""
    return column.iloc[[int(column.notna().to_numpy().argmax())]].reset_index(drop=True)


def as_given(table: pd.DataFrame, examples: dict[str, pd.Series]) -> pd.DataFrame:
    """Cleaned columns, back in the user's own dtypes."""
    columns = {name: _like(table[name], cell) for name, cell in examples.items()}
    return pd.DataFrame(columns, index=table.index, copy=False)


def _like(column: pd.Series, cell: pd.Series) -> pd.Series:
    if cell.dtype.kind in "biuf":
        return _as_numeric(column.astype(np.float64), cell.dtype)
    codes, values = pd.factorize(column)
    labels = [level_label(value) for value in values]
    if is_factor(cell):
        position = {level_label(level): k for k, level in enumerate(cell.cat.categories)}
        if not position.keys() >= set(labels):
            return column
        recode = np.array([position[label] for label in labels] + [-1])
        return pd.Series(pd.Categorical.from_codes(recode[codes], dtype=cell.dtype), column.index)
    first = cell.iloc[0]
    if isinstance(first, bool | np.bool_) and set(labels) <= {"0", "1"}:
        objects: list[Any] = [label == "1" for label in labels]
    else:
        objects = labels if isinstance(first, str) else list(values)
    restored = np.array([*objects, np.nan], dtype=object)[codes]
    return pd.Series(restored, column.index, cell.dtype if isinstance(first, str) else object)


def _as_numeric(column: pd.Series, dtype: Any) -> pd.Series:
    """New rows may hold fractions or gaps where the study had none. They then stay floats."""
    try:
        with np.errstate(all="ignore"):
            cast = column.astype(dtype)
    except (TypeError, ValueError):
        return column
    back = cast.to_numpy(np.float64, na_value=np.nan)
    return cast if dtype.kind == "f" or np.array_equal(back, column, equal_nan=True) else column


def may_take_nan(estimator: Any) -> bool:
    """Whether it holds an imputer, or else all of its steps say that they do. Only a fit tells."""
    imputes = any(hasattr(part, "missing_values") for part in everything(estimator))
    return imputes or all(_allows_nan(step) for _, step in steps(estimator))


def _allows_nan(step: Any) -> bool:
    if hasattr(step, "estimator") and (hasattr(step, "refit") or estimator_type(step) is None):
        return may_take_nan(step.estimator)  # a search or a scorer does not pass on its tags
    try:
        return bool(step.__sklearn_tags__().input_tags.allow_nan)
    except AttributeError:  # the tags before scikit-learn 1.6
        older: dict[str, Any] = getattr(step, "_get_tags", dict)()
        return bool(older.get("allow_nan"))


def may_drop_columns(estimator: Any) -> bool:
    """Whether a pipeline in it has a step that does what the user tells it to."""
    from sklearn.compose import ColumnTransformer
    from sklearn.preprocessing import FunctionTransformer

    early = (step for part in everything(estimator) for _, step in steps(part)[:-1])
    return any(
        isinstance(part, ColumnTransformer | FunctionTransformer)
        or not type(part).__module__.startswith("sklearn.")
        for step in early
        for part in everything(step)
    )


def is_unused(fitted: Any, rows: pd.DataFrame, name: str, form: Form) -> bool:
    """Whether no learner inside a fitted estimator sees a change when one column changes."""
    distinct = rows[name].drop_duplicates()
    if len(distinct) < 2:
        return False
    distinct = distinct.iloc[np.argsort(pd.factorize(distinct, sort=True)[0])]
    picks = np.linspace(0, len(distinct) - 1, min(len(distinct), _PROBES)).astype(int)
    base = np.linspace(0, len(rows) - 1, _PROBES).astype(int)
    values = [np.resize(np.roll(picks, turn), _PROBES) for turn in (0, 1)]
    probe = rows.iloc[np.tile(base, 2)].reset_index(drop=True)
    probe[name] = distinct.iloc[np.concatenate(values)].set_axis(probe.index)
    try:
        inputs = probe.to_numpy() if form == "array" else probe
        return all(map(_halves_agree, _arrivals(fitted, inputs)))
    except Exception:  # The steps object to the column's new values, so they do read it.
        return False


def _arrivals(fitted: Any, inputs: Any) -> Iterator[Any]:
    """The inputs as each innermost learner gets them. Selection by the data is learning too."""
    *before, final = (step for _, step in steps(fitted))
    for step in before:
        if hasattr(step, "get_support") or not hasattr(step, "transform"):
            yield inputs
            return
        inputs = step.transform(inputs)
    inner = [
        *(getattr(final, name, None) for name in ("best_estimator_", "regressor_", "estimator_")),
        *getattr(final, "named_estimators_", {}).values(),
        *(each.estimator for each in getattr(final, "calibrated_classifiers_", ())),
    ]
    inner = [part for part in inner if hasattr(part, "fit")]
    if not inner or getattr(final, "passthrough", False):
        yield inputs
    for part in inner:
        yield from _arrivals(part, inputs)


def _halves_agree(inputs: Any) -> bool:
    cells = inputs.toarray() if sparse.issparse(inputs) else np.asarray(inputs)
    first, second = cells[:_PROBES], cells[_PROBES:]
    return bool(((first == second) | (pd.isna(first) & pd.isna(second))).all())

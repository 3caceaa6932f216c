"""Any table as a frame, and each usable column as float64 numbers or a factor."""

from __future__ import annotations

import datetime
import enum
import numbers
import os
import unicodedata
import uuid
from collections.abc import Collection, Iterable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from .._exceptions import DataError, listing, suggest
from .._notes import Note
from .._types import Bools, Floats, Ints

MISSING_MARKS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", ".", "?", "-"}
)
_NUMBER = r"(?i)[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)"
_MOST_READ = 5_000
_IDENTIFIER = r"0[0-9]+"
_DRESSED_NUMBER = r"[<>]?\s?[(+\u2212-]?[$€£]?\s?[0-9][0-9.,' ]*\s?[%$€£)-]?"
_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)
_LABELS = (str, bytes, numbers.Number, np.bool_, enum.Enum, uuid.UUID, pd.Interval)


def as_frame(table: Any, argument: str = "data") -> pd.DataFrame:
    """View a table as a frame with text column names. An array's columns are x0, x1, ..."""
    frame = _convert(table, argument)
    if not all(isinstance(name, str) for name in frame.columns):
        frame = frame.set_axis([str(name) for name in frame.columns], axis=1)
    packed = [j for j, dtype in enumerate(frame.dtypes) if _is_packed(dtype)]
    frame = frame.copy(deep=False) if packed else frame
    for j in packed:
        frame.isetitem(j, _unpacked(frame.iloc[:, j].array))
    return frame


def _is_packed(dtype: Any) -> bool:
    """Whether a column is sparse, or is a factor that Arrow holds as a dictionary."""
    arrow = getattr(dtype, "pyarrow_dtype", None)
    return isinstance(dtype, pd.SparseDtype) or hasattr(arrow, "index_type")


def _unpacked(values: Any) -> Any:
    if isinstance(values.dtype, pd.SparseDtype):
        return np.asarray(values)
    return values.__arrow_array__().to_pandas().array


def require_columns(frame: pd.DataFrame, names: Iterable[str], where: str = "the data") -> None:
    """Refuse a name that is absent from the frame, or that stands there twice."""
    repeated = set(frame.columns[frame.columns.duplicated()])
    for name in names:
        if not isinstance(name, str):
            raise DataError(f"Expected the name of a column in {where}, not {type(name).__name__}.")
        if name not in frame.columns:
            raise DataError(f"Column {name!r} is not in {where}. {suggest(name, frame.columns)}")
        if name in repeated:
            raise DataError(f"Column {name!r} appears twice in {where}. Rename or drop one.")


def _convert(table: Any, argument: str) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame("x0" if table.name is None else table.name)
    if isinstance(table, str | os.PathLike):
        raise DataError(f"{argument} must be a table. Read the file first, with read_table().")
    if type(table).__module__.partition(".")[0] == "polars":
        return _from_polars(table)
    if hasattr(table, "to_pandas"):
        return _convert(table.to_pandas(), argument)
    try:
        if isinstance(table, Mapping) or _is_records(table):
            return pd.DataFrame(table)
        array = np.asarray(table)
    except ValueError as error:
        raise DataError(f"{argument} is not a table: {error}. Pass a DataFrame.") from error
    if array.ndim not in (1, 2):
        raise DataError(
            f"{argument} must be a table of rows and columns, not {type(table).__name__} with "
            f"shape ({listing(array.shape)}). Pass a DataFrame or a two-dimensional array."
        )
    array = array[:, None] if array.ndim == 1 else array
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)


def _is_records(table: Any) -> bool:
    if isinstance(table, np.ndarray):
        return table.dtype.names is not None
    return isinstance(table, list) and bool(table) and isinstance(table[0], Mapping)


def _from_polars(table: Any) -> pd.DataFrame:
    """Convert column by column, since polars' own conversion needs pyarrow."""
    table = table.collect() if hasattr(table, "collect") else table
    table = table.to_frame() if hasattr(table, "to_frame") else table
    columns = {}
    for column in table.get_columns():
        values = column.to_numpy()
        if type(column.dtype).__name__ == "Enum":
            values = pd.Categorical(values, column.dtype.categories.to_list(), ordered=True)
        elif type(column.dtype).__name__ == "Categorical":
            values = pd.Categorical(values)
        columns[column.name] = values
    return pd.DataFrame(columns)


def is_factor(column: pd.Series) -> bool:
    """Whether a cleaned column is a factor."""
    return isinstance(column.dtype, pd.CategoricalDtype)


def sums_by_code(codes: Ints, values: Floats, length: int = 0) -> Floats:
    """The sum of the values in the rows of each code."""
    return cast(Floats, np.bincount(codes, values, length))


def level_label(value: object) -> str:
    """A level's text, the same for 1, 1.0, "1" and " 1"."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return str(int(value))  # type: ignore[call-overload]
    return str(value).strip()


def look_alikes(levels: pd.Index) -> list[list[str]]:
    """The sets of levels that differ only by case, by spacing, or by how accents are stored."""
    groups: dict[str, list[str]] = {}
    for label in map(level_label, levels) if levels.dtype.kind not in "biuf" else ():
        folded = " ".join(unicodedata.normalize("NFC", label).casefold().split())
        groups.setdefault(folded, []).append(label)
    return [labels for labels in groups.values() if len(labels) > 1]


def spelling_notes(column: pd.Series) -> list[Note]:
    """A caution if a cleaned column, in any role, seems to have one label in two spellings."""
    return [
        Note(
            "look_alike_levels",
            f"Column {column.name!r} has the levels {listing(twins)}, which differ only by case or "
            "spacing. They are treated as different; spell them alike if they are not.",
        )
        for twins in (look_alikes(column.cat.categories)[:1] if is_factor(column) else ())
    ]


def clean_table(
    frame: pd.DataFrame, names: Iterable[str], factors: Collection[str] = ()
) -> pd.DataFrame:
    """The named columns, cleaned, on a fresh index. Those in `factors` are never numbers."""
    names = list(names)
    require_columns(frame, names)
    columns = {
        name: as_factor(frame[name]).array if name in factors else _clean_values(frame[name])
        for name in names
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)), copy=False)


def clean_column(column: pd.Series) -> pd.Series:
    """Numbers as float64 with NaN for missing; anything else as a factor of its used levels."""
    return pd.Series(_clean_values(column), index=column.index, name=column.name, copy=False)


def _clean_values(column: pd.Series) -> Floats | pd.Categorical:
    if _holds_numbers(column):
        return as_numbers(column)
    if not is_factor(column):  # categories are levels because the user says so
        _require_labels(column)
    return as_factor(column).array


def _require_labels(column: pd.Series) -> None:
    if isinstance(column.dtype, pd.StringDtype) or pd.api.types.infer_dtype(column) == "string":
        return
    is_time = column.dtype.kind in "mM"
    kinds = set() if is_time else set(map(type, _factorize(column)[1]))
    if is_time or any(issubclass(kind, _TIMES) for kind in kinds):
        raise DataError(
            f"Column {column.name!r} holds dates or durations. Turn it into a number first, such "
            'as days since a start date, or for a level of each into .astype("category").'
        )
    if strange := sorted(kind.__name__ for kind in kinds if not issubclass(kind, _LABELS)):
        raise DataError(
            f"Column {column.name!r} holds objects of type {listing(strange)}, which are neither "
            'numbers nor labels. Turn them into numbers, text or .astype("category").'
        )


def require_one_kind(frame: pd.DataFrame, names: Iterable[str], source: Bools, used: Bools) -> None:
    """Refuse a column that is numbers in one sample and text, such as bands, in the other."""
    samples = {"source": source & used, "target": ~source & used}
    for name in names:
        if frame[name].dtype.kind in "biufmM":
            continue
        found = {}
        for where, rows in samples.items():
            chosen = np.flatnonzero(rows)
            text = _distinct_text(frame[name].iloc[chosen[:: len(chosen) // _MOST_READ + 1]])[1]
            text = text[~text.str.casefold().isin(MISSING_MARKS).to_numpy()]
            number = text.str.fullmatch(_NUMBER).to_numpy(bool)
            if len(text) and number.all():
                found["numbers"] = where, text
            elif len(text) and 2 * number.sum() < len(text):
                found["text"] = where, text
        if len(found) < 2:
            continue
        (one, values), (other, labels) = found["numbers"], found["text"]
        if not set(values) <= set(labels):
            raise DataError(
                f"Column {name!r} holds numbers in the {one} ({listing(values, 3)}) but text in "
                f"the {other} ({listing(labels, 3)}). Code it alike in both: cut the numbers into "
                "the same bands with pd.cut, or give each label its number."
            )


def as_numbers(column: pd.Series) -> Floats:
    """The column as float64. The usual marks are missing; other text and infinity are errors."""
    if column.dtype.kind in "biuf":
        values = as_float64(column)
    else:
        codes, text = _distinct_text(column)
        number = text.str.fullmatch(_NUMBER).to_numpy(bool)
        other = ~number & ~text.str.casefold().isin(MISSING_MARKS).to_numpy()
        if other.any():
            raise DataError(
                f"Column {column.name!r} should hold numbers, but has {listing(text[other])}. "
                "Replace these with plain numbers or missing values. If it is a factor, "
                'convert it with .astype("category").'
            )
        parsed = np.full(len(text) + 1, np.nan)
        parsed[:-1][number] = [float(cell) for cell in text[number]]
        values = parsed[codes]
    if (count := np.isinf(values).sum()) > 0:
        raise DataError(
            f"Column {column.name!r} is infinite (inf) in {count} rows. Replace those values "
            "with finite or missing ones, or remove the rows."
        )
    return values


def as_float64(column: pd.Series) -> Floats:
    """A numeric column as float64. A float32 0.1 becomes 0.1, and not 0.10000000149."""
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind != "f" or column.dtype.itemsize != 4:
        return values
    with np.errstate(all="ignore"):
        # Every decimal of up to six digits survives float32, so it can be told from its neighbours.
        scale = 10.0 ** np.clip(5 - np.floor(np.log10(np.abs(values))), 0, 22)
        short = np.rint(values * scale) / scale
        return np.where(short.astype(np.float32) == values, short, values)


def as_factor(column: pd.Series) -> pd.Series:
    """The column as a factor. Labels lose stray spaces, and a declared order is kept."""
    declared = is_factor(column)
    if declared:
        used = column.cat.remove_unused_categories()
        codes, values = used.cat.codes.to_numpy(), list(used.cat.categories)
    else:
        codes, values = _factorize(column)
    numeric = all(isinstance(value, numbers.Real | np.bool_) for value in values)
    if numeric and not np.isfinite(np.array(values, dtype=float)).all():
        raise DataError(f"Column {column.name!r} is infinite (inf). Replace those values.")
    labels = [_plain(value) if numeric else level_label(value) for value in values]
    levels = [label for label in dict.fromkeys(labels) if label != ""]
    position = {level: i for i, level in enumerate(levels if declared else sorted(levels))}
    recode = np.array([position.get(label, -1) for label in labels] + [-1])
    ordered = declared and bool(column.cat.ordered)
    factor = pd.Categorical.from_codes(recode[codes], list(position), ordered=ordered)
    return pd.Series(factor, index=column.index, name=column.name)


def _plain(value: float) -> float:
    return int(value) if float(value).is_integer() else float(value)


def _factorize(column: pd.Series) -> tuple[np.ndarray, list]:
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"Column {column.name!r} holds lists or other nested values. Give each cell one "
            "number or label."
        ) from error
    return codes, list(values)


def _distinct_text(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's code (-1 where missing), and the text of each distinct value."""
    codes, values = _factorize(column)
    return codes, pd.Series([level_label(value) for value in values], dtype=object)


def _holds_numbers(column: pd.Series) -> bool:
    """Whether the column is meant as numbers, even if some cells spoil it."""
    if column.dtype.kind in "biufc":
        return True
    if column.dtype.kind in "mM":
        return False
    codes, text = _distinct_text(column)
    rows = np.bincount(codes[codes >= 0], minlength=len(text))
    rows[text.str.casefold().isin(MISSING_MARKS).to_numpy()] = 0
    number = text.str.fullmatch(_NUMBER).to_numpy(bool)
    # Whole numbers that are padded, or declared as categories, are codes. Fractions never are.
    fractional = text[number].str.contains(".", regex=False).any()
    if is_factor(column):
        return bool(fractional and not column.cat.ordered and rows[~number].sum() == 0)
    if text.str.fullmatch(_IDENTIFIER).any() and not fractional:
        return False
    looks_numeric = number | text.str.fullmatch(_DRESSED_NUMBER).to_numpy(bool)
    return bool(2 * rows[looks_numeric].sum() > rows.sum() or (codes < 0).all())

"""Stacking the user's tables, and keeping values given row by row aligned with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._exceptions import DataError
from .._types import Bools, Floats
from .columns import as_float64, as_frame, is_factor


@dataclass(frozen=True, eq=False)
class Description:
    """A target that is given in another form than rows."""


@dataclass(frozen=True)
class Tables:
    """A private copy of the user's one or two tables, stacked."""

    frame: pd.DataFrame
    headers: tuple[pd.DataFrame, ...]
    """Each table's columns, without rows."""
    indexes: tuple[pd.Index, ...]
    description: Description | None = None
    """The target, where it is no table."""

    @classmethod
    def of(cls, data: Any, target: Any) -> Tables:
        if isinstance(target, Description):
            return replace(cls.of(data, None), description=replace(target))
        frames = [as_frame(data)] + ([] if target is None else [as_frame(target, "target")])
        headers = tuple(frame.head(0).copy() for frame in frames)
        indexes = tuple(frame.index for frame in frames)
        stacked = frames[0].copy() if target is None else _stack(*frames)
        if target is not None and (labels := _appended(indexes)).is_unique:
            stacked.index = labels
        return cls(stacked, headers, indexes)

    def originals(self) -> tuple[pd.DataFrame, pd.DataFrame | Description | None]:
        """The data and the target as separate tables again."""
        if len(self.headers) == 1:
            return self.frame, self.description
        first = len(self.indexes[0])
        parts = zip((slice(first), slice(first, None)), self.headers, self.indexes, strict=True)
        data, target = (self.frame.iloc[r][h.columns].set_axis(index) for r, h, index in parts)
        return data, target


@dataclass(frozen=True)
class Rows:
    """Which of the user's rows are analysed."""

    indexes: tuple[pd.Index, ...]
    kept: Bools
    source: Bools
    """Both masks have one value for each of the user's rows."""

    @classmethod
    def every(cls, index: pd.Index) -> Rows:
        return cls((index,), *np.ones((2, len(index)), dtype=bool))

    @property
    def labels(self) -> pd.Index:
        """The user's for each analysed row. Two tables that are both numbered from 0 count on."""
        if len(self.indexes) > 1 and all(map(_is_numbered, self.indexes)):
            labels: pd.Index = pd.RangeIndex(len(self.kept))
        else:
            labels = _appended(self.indexes) if len(self.indexes) > 1 else self.indexes[0]
        return labels if self.kept.all() else labels[self.kept]

    def align(self, values: Any, argument: str, *, source_only: bool = False) -> pd.Series:
        """One value for each analysed row, from one for each of the user's rows.

        A Series is matched by its labels where they identify the rows, and else by position.
        With `source_only`, values for the source rows alone will do.
        """
        if np.ndim(values) == 2 and np.shape(values)[1] == 1:
            values = values.iloc[:, 0] if isinstance(values, pd.DataFrame) else np.ravel(values)
        if np.ndim(values) != 1:
            raise DataError(f"{argument} must have one value for each row, as a Series or array.")
        series = values if isinstance(values, pd.Series) else pd.Series(np.asarray(values))
        everything = np.ones(len(self.kept), dtype=bool)
        spans = [everything, self.kept, *([self.source] if source_only else [])]
        for span in spans:
            if len(series) == span.sum():
                if isinstance(values, pd.Series):
                    series = self._by_label(series, span, argument)
                placed = series.set_axis(np.flatnonzero(span)).reindex(np.flatnonzero(self.kept))
                return placed.reset_index(drop=True).rename(argument)
        raise DataError(
            f"{argument} has {len(series):,} values, but the data have {len(self.kept):,} rows. "
            "Give one value for each row (with two tables: the source's rows, then the target's)."
        )

    def _by_label(self, series: pd.Series, span: Bools, argument: str) -> pd.Series:
        first, index = len(self.indexes[0]), series.index
        across = bool(span[first:].any())
        labels = _appended(self.indexes)[span] if across else self.indexes[0][span[:first]]
        if index.equals(labels):
            return series
        labelled = labels.is_unique and index.is_unique and labels.isin(index).all()
        numbered = _is_numbered(index) or index.equals(pd.Index(np.flatnonzero(span)))
        # Over two tables, 0, 1, 2, ... may be their labels or the numbers of the stacked rows.
        if labelled and not (across and numbered):
            return series.reindex(labels)
        if numbered and not labelled:
            return series
        raise DataError(
            f"The index of {argument} does not match the data's in one clear way. Give it the same "
            "index in the same order, or pass its .to_numpy() to match rows by position."
        )


def spread(values: Floats, rows: Bools, filler: float) -> Floats:
    """One value for every row, from those of some."""
    full = np.full(len(rows), filler, dtype=np.float64)
    full[np.flatnonzero(rows)] = values
    return full


def _is_numbered(index: pd.Index) -> bool:
    return index.equals(pd.RangeIndex(len(index)))


def _appended(indexes: tuple[pd.Index, ...]) -> pd.Index:
    return indexes[0].append(list(indexes[1:]))


def _stack(source: pd.DataFrame, target: pd.DataFrame) -> pd.DataFrame:
    """The source's rows, then the target's. A column that one table lacks is missing there."""
    for frame, where in ((source, "the source"), (target, "the target")):
        if frame.columns.has_duplicates:
            name = frame.columns[frame.columns.duplicated()][0]
            raise DataError(f"Column {name!r} appears twice in {where}. Rename or drop one.")
    n, columns = len(source) + len(target), {}
    source = source.set_axis(pd.RangeIndex(len(source)))
    target = target.set_axis(pd.RangeIndex(len(source), n))
    for name in dict.fromkeys([*source.columns, *target.columns]):
        parts = [frame[name] for frame in (source, target) if name in frame.columns]
        columns[name] = _join(parts).reindex(pd.RangeIndex(n))
    return pd.DataFrame(columns, index=pd.RangeIndex(n))


def _join(parts: list[pd.Series]) -> pd.Series:
    if len({part.dtype for part in parts}) == 1:
        return pd.concat(parts)
    if all(part.dtype.kind in "biuf" for part in parts):
        return pd.concat([pd.Series(as_float64(part), part.index) for part in parts])
    joined = pd.concat([part.astype(object) for part in parts])
    if factors := [part for part in parts if is_factor(part)]:
        model = max(factors, key=lambda part: (part.cat.ordered, len(part.cat.categories)))
        levels = list(dict.fromkeys([*model.cat.categories, *joined.dropna().unique()]))
        return joined.astype(pd.CategoricalDtype(levels, ordered=model.cat.ordered))
    return joined

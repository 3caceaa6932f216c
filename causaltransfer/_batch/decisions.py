"""A policy's decisions for a file, as CSV, one chunk at a time."""

from __future__ import annotations

import csv
import dataclasses
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from .._data.columns import level_label, require_columns
from .._exceptions import DataError
from .._io.cells import TEXT_MARKS, is_number, kind_of
from .._io.options import ReadOptions
from .._io.reading import read_chunks
from .._policies.policy import Policy
from .._report.escape import csv_cell

_MAY_RUN = re.compile(r"\0(?:[\s=+@]|-(?![0-9.,]+(?:[eE][+-]?[0-9]+)?(?:\0|$)))")


def decision_csv(
    policy: Policy,
    path: Path,
    options: ReadOptions,
    keep: Sequence[str] | None,
    name: str,
    sep: str,
) -> Iterator[str]:
    """The file's rows with the decision as a last column. `keep` lists the columns to copy."""
    features = [feature.name for feature in policy.features]
    # Where a column is kept as text for one level's sake, the other marks still mean missing.
    factors = (f for f in policy.features if f.levels and f.name not in options.text)
    marks = {feature.name: TEXT_MARKS - set(feature.levels or ()) for feature in factors}

    def chunks() -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
        for typed, written in read_chunks(path, _options_for(policy, options), features):
            gaps = {name: typed[name].mask(typed[name].isin(each)) for name, each in marks.items()}
            yield typed.assign(**gaps), written

    done, drawn = 0, None
    if policy._is_one_draw:  # One draw for the whole file, and not one a chunk.
        parts = [typed.loc[:, typed.columns.isin(features)].copy() for typed, _ in chunks()]
        drawn = policy.predict(pd.concat(parts, ignore_index=True))
    for typed, written in chunks():
        if keep is not None:
            require_columns(written, keep, "the file")
            written = written[list(keep)]
        if name in written.columns:
            raise DataError(f"The file has a column {name!r} already. Pass another --name.")
        try:
            decisions = policy.predict(typed) if drawn is None else drawn[done : done + len(typed)]
        except DataError as error:
            raise DataError(
                f"In data rows {done + 1:,} to {done + len(typed):,}: {error}"
            ) from error
        if done == 0:
            yield _lines([[csv_cell(column) for column in (*written.columns, name)]], sep)
        columns = (_cells(column) for _, column in written.items())
        yield _lines(zip(*columns, _cells(pd.Series(decisions)), strict=True), sep)
        done += len(typed)


def _options_for(policy: Policy, options: ReadOptions) -> ReadOptions:
    """The policy knows which columns are numbers, and which hold labels that only look so."""
    text, numeric = list(options.text), list(options.numeric)
    for feature in policy.features:
        if feature.name not in (*text, *numeric):
            if feature.levels is None:
                numeric.append(feature.name)
            elif any(map(_changed_by_typing, feature.levels)):
                text.append(feature.name)
    return dataclasses.replace(options, text=tuple(text), numeric=tuple(numeric))


def _changed_by_typing(level: str) -> bool:
    """Whether a level such as "NA", "None", "TRUE" or "1.10" needs its column kept as text."""
    if level in TEXT_MARKS or kind_of(level) in ("missing", "boolean"):
        return True
    plain = re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", level) and level_label(float(level)) == level
    return is_number(level) and not plain


def _cells(column: pd.Series) -> list[Any]:
    """The values, with text made safe for a spreadsheet. A negative number stays a number."""
    if column.dtype.kind in "mM":  # Else a missing date would be written as NaT.
        column = column.astype(object)
    values = column.to_numpy(object, na_value="").tolist()
    if column.dtype.kind == "f":
        return [int(v) if v != "" and v.is_integer() and abs(v) < 1e15 else v for v in values]
    if column.dtype.kind != "O":
        return values
    texts = list(map(str, values))
    if not _MAY_RUN.search("\0" + "\0".join(texts)):
        return texts
    return [text if text == "-" or is_number(text) else csv_cell(text) for text in texts]


def _lines(rows: Iterable[Iterable[Any]], sep: str) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=sep, lineterminator="\n").writerows(rows)
    return buffer.getvalue()

"""Stata, SPSS and SAS files, whose codes may have labels."""

from __future__ import annotations

import codecs
import functools
import importlib.util
import itertools
import mmap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._data.columns import level_label
from .._exceptions import DataError, import_extra, listing, warn
from .cells import clean_text
from .dates import as_dates, as_durations, as_times_of_day, is_clock, leaves_the_day
from .formats import damaged_as
from .options import ReadOptions
from .typed import finish, widened

Labels = dict[str, dict[Any, str]]
"""By column, the label of each code."""
Runs = Callable[[int | None], Iterator[pd.DataFrame]]
"""Reads the codes, so many rows at a time or whole."""

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xport": "SAS"}
_RUNS_AT_ONCE = 20
"""A compressed file is read from its start for every call, so each call takes many runs."""
_MEMBER = b"HEADER RECORD*******MEMB"


def labelled_frames(
    path: Path, kind: str, options: ReadOptions, cells: int | None
) -> Iterator[pd.DataFrame]:
    """The table in runs of about this many cells, or whole. Labelled codes become factors."""
    name = f"{'an' if _PROGRAMS[kind] == 'SPSS' else 'a'} {_PROGRAMS[kind]} file"
    options.allow_only(("labels",) if kind == "por" else ("labels", "encoding"), name)
    with damaged_as(name):
        if kind == "dta" and not options.encoding and not importlib.util.find_spec("pyreadstat"):
            width, labels, read = _open_with_pandas(path, options.labels)
        else:
            width, labels, read = _open_with_readstat(path, kind, options.encoding)
        labels = labels if options.labels else {}
        size = max(cells // width, 1) if cells else None

        def runs() -> Iterator[pd.DataFrame]:
            return (_with_gaps(frame, labels, options, size is None) for frame in read(size))

        held = None if size else list(runs())
        factors = _fully_labelled(held or runs(), labels)
        for frame in held or runs():
            for column, levels in factors.items():
                codes = pd.Index(list(levels), dtype=object).get_indexer(
                    frame[column].astype(object)
                )
                frame[column] = pd.Categorical.from_codes(codes, list(levels.values()))
            yield finish(frame, options, whole=cells is None)


def _open_with_readstat(path: Path, kind: str, encoding: str | None) -> tuple[int, Labels, Runs]:
    program = _PROGRAMS[kind]
    readstat = import_extra("pyreadstat", "files", f"Reading this {program} file")
    if kind == "xport":
        _check_transport(path)
    settings, decode = _decoding(encoding)
    reader = functools.partial(
        getattr(readstat, f"read_{kind}"), str(path), disable_datetime_conversion=True, **settings
    )

    def call(**part: Any) -> Any:
        try:
            return reader(**part)
        except (readstat.ReadstatError, UnicodeError) as error:
            if isinstance(error, UnicodeError) or "encoding" in str(error):
                raise _undecoded(error) from error
            raise

    def windows(rows: int | None, **part: Any) -> Iterator[pd.DataFrame]:
        for offset in itertools.count(0, rows or 0):
            yield (frame := call(row_offset=offset, row_limit=rows or 0, **part)[0])
            if rows is None or len(frame) < rows:
                return

    def durations_in(frames: Iterable[pd.DataFrame]) -> set[str]:
        return {name for frame in frames for name in clocks if leaves_the_day(frame[name])}

    def typed(column: pd.Series, is_duration: bool) -> pd.Series:
        if (name := column.name) in clocks:
            return as_durations(column) if is_duration else as_times_of_day(column)
        if stored[name] == "string":
            return column.map(decode, na_action="ignore") if settings else column
        if (dates := as_dates(column, program, shown[name] or "")) is not None:
            return dates
        if "int" in stored[name] and not column.hasnans:
            return column.astype(np.int64)
        return column.astype(np.float32 if stored[name] == "float" else np.float64)

    def read(size: int | None) -> Iterator[pd.DataFrame]:
        rows = size and size * _RUNS_AT_ONCE
        durations = durations_in(windows(rows, usecols=clocks)) if rows and clocks else None
        for raw in windows(rows):
            long = durations_in([raw]) if durations is None else durations
            frame = pd.DataFrame({decode(n): typed(c, n in long) for n, c in raw.items()})
            step = size or max(len(frame), 1)
            yield from (frame.iloc[start : start + step] for start in range(0, len(frame), step))

    about = call(metadataonly=True)[1]
    stored, shown = about.readstat_variable_types, about.original_variable_types
    clocks = [n for n in stored if stored[n] != "string" and is_clock(program, shown[n] or "")]
    labels = {
        decode(name): {decode(code): decode(text) for code, text in known.items()}
        for name, known in about.variable_value_labels.items()
    }
    return len(about.column_names), labels, read


def _decoding(encoding: str | None) -> tuple[dict[str, str], Callable[[Any], Any]]:
    """pyreadstat's settings for a code page, and what is then left to do to each text.

    It knows code pages by the names of the system's iconv, and not all of Python's. So it is asked
    for Latin-1, which keeps every byte, and Python decodes those.
    """
    if encoding is None or codecs.lookup(encoding).name.startswith("utf-8"):
        return {"encoding": "UTF-8"} if encoding else {}, lambda text: text
    decoder = codecs.getincrementaldecoder(encoding)

    @functools.lru_cache(maxsize=4096, typed=True)
    def decode(text: Any) -> Any:
        try:  # A field's width may cut its last character short, and this decoder leaves that out.
            return decoder().decode(text.encode("latin-1")) if isinstance(text, str) else text
        except UnicodeError as error:
            raise _undecoded(error) from error

    return {"encoding": "ISO-8859-1"}, decode


def _undecoded(error: Exception) -> DataError:
    return DataError(f"Its text does not decode ({error}). Name its code page with encoding=.")


def _check_transport(path: Path) -> None:
    """A SAS transport file records no count of its rows, so whatever follows is read as rows."""
    if path.stat().st_size % 80:
        raise DataError("It is cut short. Download or save it again.")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content.find(_MEMBER, content.find(_MEMBER) + 1) > 0:
            raise DataError("It holds several tables. Save the one that you need by itself.")


def _open_with_pandas(path: Path, with_labels: bool) -> tuple[int, Labels, Runs]:
    """Most Stata files need no extra. Reading one twice shows which code has which label."""

    def read(size: int | None, labelled: bool = False) -> Iterator[pd.DataFrame]:
        settings = {"convert_categoricals": labelled, "compression": None, "chunksize": size}
        with pd.read_stata(path, iterator=True, convert_dates=False, **settings) as reader:
            for frame in reader if size else [reader.read()]:
                # pandas gives the display formats in no public way.
                for (name, column), shown in zip(frame.items(), reader._fmtlist, strict=True):
                    is_number = column.dtype.kind in "iuf"
                    if is_number and (dates := as_dates(column, "Stata", shown)) is not None:
                        frame[name] = dates
                yield frame

    labels: Labels = {}
    try:
        codes = next(read(None if with_labels else 1))
        for name, column in next(read(None, labelled=True)).items() if with_labels else ():
            if isinstance(column.dtype, pd.CategoricalDtype):
                pairs = set(zip(codes[name].dropna(), column.dropna(), strict=True))
                labels[name] = {code: text for code, text in pairs if isinstance(text, str)}
    except ValueError:  # Two codes share a label, or pandas does not know this version.
        return _open_with_readstat(path, "dta", None)
    return codes.shape[1], labels, read


def _with_gaps(
    frame: pd.DataFrame, labels: Labels, options: ReadOptions, whole: bool
) -> pd.DataFrame:
    """Blank what is missing. A run holds integers as floats, since another run may have a gap."""
    columns = {}
    for name, column in frame.items():
        gone = [c for c, text in labels.get(name, {}).items() if text in options.na_values]
        if column.dtype.kind in "iuf":
            integers = whole and column.dtype.kind != "f"
            column = column.astype(np.int64) if integers else widened(column)
            column = column.mask(column.isin([*gone, *options.missing_numbers]))
        elif column.dtype.kind == "O":
            column = column.mask(column.isin([*gone, *options.na_values, ""]))
        columns[name] = column
    return pd.DataFrame(columns)


def _fully_labelled(runs: Iterable[pd.DataFrame], labels: Labels) -> Labels:
    """The levels of each column whose values all have a label."""
    seen: dict[str, set[Any]] = {name: set() for name in labels}
    partly, rows = set(), 0
    for frame in runs:
        rows += len(frame)
        for name, known in labels.items():
            values = set(frame[name].dropna().unique())
            seen[name] |= values & known.keys()
            if not values <= known.keys():
                partly.add(name)
    if rows == 0:
        raise DataError("It has no rows.")
    factors = {}
    for name, known in labels.items():
        levels = {code: clean_text(known[code]) for code in sorted(seen[name])}
        if name not in partly:
            uses = Counter(levels.values())
            factors[name] = {
                code: text if text and uses[text] == 1 else f"{text} ({level_label(code)})".strip()
                for code, text in levels.items()
            }
        elif levels:
            pairs = (f"{level_label(code)} = {text}" for code, text in levels.items())
            warn(
                f"Column {name!r} has labels for only some values ({listing(pairs)}), so it is "
                "read as its codes. If a label means a missing value, name it in na_values=."
            )
    return factors

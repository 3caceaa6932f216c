"""Dates, durations, identifiers and levels come back as they were stored, whole or in chunks."""

import datetime
import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import feather, parquet

import causaltransfer as ct
from causaltransfer._io.options import ReadOptions
from causaltransfer._io.reading import read_chunks

WRITERS = {"parquet": parquet.write_table, "feather": feather.write_feather}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def both_ways(path, name, **options):
    """A column's values, which must be the same when it is read one row at a time."""
    parts = [chunk[name] for chunk, _ in read_chunks(path, ReadOptions.of(**options), (), cells=1)]
    whole, chunked = (
        [None if pd.isna(value) else value for value in column]
        for column in (ct.read_table(path, **options)[name], pd.concat(parts))
    )
    assert whole == chunked
    return whole


def stored(path, kind, values, shown):
    table = pd.DataFrame({"V": np.array(values, float)})
    getattr(pyreadstat, f"write_{kind}")(table, str(path), variable_format={"V": shown})
    return both_ways(path, "V")


@pytest.mark.parametrize(("kind", "shown"), [("sav", "TIME11.2"), ("xport", "HHMM5.")])
def test_hours_and_minutes_keep_their_days_and_their_sign(path, kind, shown):
    for hours in ([1.5] * 25 + [73.5], [1.5, -0.25]):
        found = stored(path, kind, [3600 * each for each in hours], shown)
        assert found == [pd.Timedelta(hours=each) for each in hours]
    assert stored(path, kind, [5400, np.nan, 0], shown)[0] == datetime.time(1, 30)


def test_an_old_workbook_gives_durations_and_times_as_a_new_one_does():
    table = ct.read_table(Path(__file__).parent / "samples" / "durations.xls")
    assert table["stay"].tolist() == ["3:00:00", "1 day, 3:00:00", "60 days, 3:00:00"]
    assert table["came"].tolist() == ["06:00:00", "12:00:00", "18:00:00"]


@pytest.mark.parametrize(
    ("kind", "shown", "origin", "unit"),
    [
        ("sav", "ADATE10", "1582-10-14", "s"),
        ("sav", "MOYR8", "1582-10-14", "s"),
        ("xport", "YYMMDD10.", "1960-01-01", "D"),
        ("xport", "DTDATE9.", "1960-01-01", "s"),
    ],
)
def test_dates_far_from_today(path, kind, shown, origin, unit):
    dates = np.array(["1600-03-01", "2021-06-01", "9000-01-01"], "M8[s]")
    counts = (dates - np.datetime64(origin)) / np.timedelta64(1, unit)
    assert stored(path, kind, counts, shown) == list(map(pd.Timestamp, dates))


@pytest.mark.parametrize("with_extra", [True, False])
def test_stata_times_that_count_leap_seconds(path, with_extra, monkeypatch):
    if not with_extra:
        monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    leaps = {"1970-05-05 10:00": 0, "1972-07-01": 1, "2016-12-31 23:59:59": 26, "2017-01-01": 27}
    times = list(map(pd.Timestamp, leaps))
    seconds = [(time - pd.Timestamp("1960")).total_seconds() for time in times]
    assert stored(path, "dta", 1000 * np.add(seconds, list(leaps.values())), "%tC") == times


@pytest.mark.parametrize(("encoding", "word"), [("mac_roman", "Zürich"), ("mac_cyrillic", "Омск")])
def test_any_code_page_of_python_reads_values_and_labels(path, encoding, word):
    raw = word.encode(encoding).decode("latin-1")
    table = pd.DataFrame({"text": [raw], "label": pd.Categorical([raw])})
    table.to_stata(path, version=114, write_index=False)
    assert ct.read_table(path, encoding=encoding).iloc[0].tolist() == [word, word]


@pytest.mark.parametrize("kind", WRITERS)
def test_a_noted_range_of_identifiers_counts_only_while_it_fits_the_rows(path, kind):
    table = pa.Table.from_pandas(
        pd.DataFrame({"y": [5, 6, 7]}, pd.RangeIndex(10, 40, 10, name="id"))
    )
    WRITERS[kind](table, path)
    assert both_ways(path, "id") == [10, 20, 30]
    for changed in (table.slice(1), pa.concat_tables([table, table.slice(2)])):
        WRITERS[kind](changed, path)
        assert ct.read_table(path).to_dict("list") == changed.to_pydict()


def test_the_time_stamps_of_spark_outside_the_range_of_nanoseconds(path):
    times = [datetime.datetime(1500, 1, 2), datetime.datetime(2999, 1, 2, 3, 4, 5, 6)]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    parquet.write_table(pa.table({"at": times}), path, **options)
    assert both_ways(path, "at") == times


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        (pa.array(["né".encode(), b"b"], pa.large_binary()), ["b", "né", "b"]),
        (pa.array([None, "b"]), ["b", None, "b"]),
        (pa.array([0.1, 0.3], pa.float32()), [0.3, 0.1, 0.3]),
    ],
)
def test_levels_are_read_as_plain_values_are(path, levels, expected):
    feather.write_feather(pa.table({"f": pa.DictionaryArray.from_arrays([1, 0, 1], levels)}), path)
    assert both_ways(path, "f") == expected


@pytest.mark.parametrize("name", ["inf", "INF", "Infinity"])
def test_a_column_may_be_named_like_infinity(read, name):
    assert read(f"Ward 3\n\n{name};age\n0;61\n1;inf\n") == {name: [0, 1], "age": [61, np.inf]}

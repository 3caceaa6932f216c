"""What workbooks and typed files really hold."""

import datetime
import importlib.util
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

import causaltransfer as ct
from causaltransfer._io.options import ReadOptions
from causaltransfer._io.reading import read_chunks


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def formulas(path, results, style=None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x", "less"])
        for row, result in enumerate(results, 1):
            sheet.write(row, 0, row)
            sheet.write_formula(row, 1, f"=A{row + 1}-1", book.add_format(style), result)


@pytest.mark.parametrize(
    ("result", "style"), [(0, None), ("", None), (0, {"num_format": "yyyy-mm-dd"})]
)
def test_formulas_that_were_never_computed(path, result, style):
    formulas(path, [result] * 3, style)
    with pytest.raises(ct.DataError, match=r"B2.*never computed"):
        ct.read_table(path)


def test_formulas_whose_writer_gave_their_results(path):
    formulas(path, [0, 1, 2])
    assert ct.read_table(path)["less"].tolist() == [0, 1, 2]


def test_formulas_outside_the_table_need_no_result(path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Notes").write_column(0, 0, ["Made on", "=TODAY()"])
        book.add_worksheet("Data").write_column(0, 0, ["x", 4, 5, "=SUM(A2:A3)"])
    assert ct.read_table(path, skip_lines=[4])["x"].tolist() == [4, 5]


def test_control_characters_in_a_workbook(path):
    with xlsxwriter.Workbook(path) as book:
        labels = ["arm\r", "drug\r", "drug", "low\r\ndose", "low\ndose", "wave_x2019_"]
        book.add_worksheet().write_column(0, 0, labels)
    found = ct.read_table(path)["arm"].tolist()
    assert found == ["drug", "drug", "low\ndose", "low\ndose", "wave_x2019_"]


def test_decimals_and_bytes_in_parquet(path):
    columns = {
        "cost": pa.array([Decimal("0.07"), Decimal("-9.00"), Decimal("1234567.89")]),
        "count": pa.array([Decimal(2**60 + 1), Decimal(-9), None]),
        "site": pa.array([b"north", b"-9", b"south"]),
    }
    pq.write_table(pa.table(columns), path)
    table = ct.read_table(path, na_values=[-9])
    np.testing.assert_array_equal(table["cost"], [0.07, np.nan, 1234567.89])
    assert table["count"].dropna().tolist() == [2**60 + 1]
    assert table["site"].dropna().tolist() == ["north", "south"]


@pytest.mark.parametrize("writer", ["to_parquet", "to_feather"])
@pytest.mark.parametrize("ordered", [True, False])
def test_factors_of_numbers_and_a_named_range(path, writer, ordered):
    stage = pd.Categorical([3, 1, 9, None, 2], ordered=ordered)
    frame = pd.DataFrame({"stage": stage}, pd.RangeIndex(10, 20, 2, name="patient"))
    getattr(frame, writer)(path)
    table = ct.read_table(path, na_values=[9])
    assert table["stage"].cat.ordered is ordered
    assert table["stage"].cat.categories.tolist() == [1, 2, 3]
    assert table["stage"].cat.codes.tolist() == [2, 0, -1, -1, 1]
    assert table["patient"].tolist() == [10, 12, 14, 16, 18]
    chunks = [typed for typed, _ in read_chunks(path, ReadOptions(), ["patient"], cells=2)]
    assert pd.concat(chunks)["patient"].tolist() == [10, 12, 14, 16, 18]


def test_spss_labels_and_declared_missing_values(path):
    frame = pd.DataFrame({"arm": [2, 1, 9], "sex": ["f", "m", "f"], "age": [40, -8, 61]})
    labels = {"arm": {1: "placebo", 2: "drug", 9: "lost"}, "sex": {"f": "female", "m": "male"}}
    missing = {"arm": [9], "age": [{"lo": -9, "hi": -1}]}
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges=missing)
    table = ct.read_table(path)
    assert table["arm"].cat.categories.tolist() == ["placebo", "drug"]
    assert table["arm"].cat.codes.tolist() == [1, 0, -1]
    assert table["sex"].tolist() == ["female", "male", "female"]
    np.testing.assert_array_equal(table["age"], [40, np.nan, 61])
    assert ct.read_table(path, labels=False)["sex"].tolist() == ["f", "m", "f"]


def test_a_zero_in_a_sas_transport_file_is_zero(path):
    pyreadstat.write_xport(
        pd.DataFrame({"X": [0, 1.5, np.nan, 2]}), str(path), file_format_version=5
    )
    np.testing.assert_array_equal(ct.read_table(path)["X"], [0, 1.5, np.nan, 2])


def test_a_sas_transport_file_of_two_tables(path):
    pyreadstat.write_xport(pd.DataFrame({"X": [1.5, 2]}), str(path), file_format_version=5)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(ct.DataError, match="several tables"):
        ct.read_table(path)


def test_many_chunks_of_a_compressed_spss_file(path):
    pyreadstat.write_sav(pd.DataFrame({"x": np.arange(80.0)}), str(path), row_compress=True)
    chunks = [typed for typed, _ in read_chunks(path, ReadOptions(), ["x"], cells=2)]
    assert pd.concat(chunks)["x"].tolist() == list(range(80))


def test_stata_format_110(path):
    """R's `foreign` package writes it by default, and pandas 2 does not read it."""
    head = struct.pack("<4Bhi99x", 110, 2, 1, 0, 2, 2)
    columns = struct.pack("2s33s33s6x12s12s233x", b"dl", b"dose", b"n", b"%9.0g", b"%9.0g")
    path.write_bytes(head + columns + struct.pack("<didi", 2.5, 7, -0.125, 8))
    assert ct.read_table(path).to_dict("list") == {"dose": [2.5, -0.125], "n": [7, 8]}


def test_an_old_stata_file_in_another_code_page(path):
    frame = pd.DataFrame({"city": ["Москва".encode("cp1251").decode("latin-1")], "n": [1]})
    frame.to_stata(path, version=114, write_index=False)
    assert ct.read_table(path, encoding="cp1251")["city"].tolist() == ["Москва"]


@pytest.mark.parametrize("extra", [True, False])
def test_stata_with_and_without_the_extra(path, monkeypatch, extra):
    if not extra:
        monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    units = ("tc", "td", "tw", "tm", "tq", "th", "ty")
    days = pd.to_datetime([datetime.date(1955, 1, 1), None, datetime.date(2024, 1, 1)])
    frame = pd.DataFrame({"arm": [2, np.nan, 1], "n": [4, 5, 6], **dict.fromkeys(units, days)})
    labels, dates = {"arm": {1: "placebo", 2: "drug"}}, {unit: unit for unit in units}
    frame.to_stata(path, write_index=False, value_labels=labels, convert_dates=dates)
    table = ct.read_table(path)
    assert table["arm"].cat.categories.tolist() == ["placebo", "drug"]
    assert table["arm"].cat.codes.tolist() == [1, -1, 0] and table["n"].dtype == np.int64
    for unit in units:
        assert table[unit].tolist() == days.tolist(), unit

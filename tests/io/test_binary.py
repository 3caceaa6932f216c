import datetime
import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import causaltransfer as ct
from causaltransfer._io.options import ReadOptions
from causaltransfer._io.reading import read_chunks

TABLE = pd.DataFrame(
    {
        "id": ["007", "012", "120", "121"],
        "city": ["Zürich", "Lyon", None, "Malmö"],
        "age": [34, 51, 29, 63],
        "y": [1.234, np.nan, 12.125, 3.0],
    }
)
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "stata 114": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "stata 118": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "feather": lambda frame, path: frame.to_feather(path),
    "spss": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "compressed spss": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "sas transport": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


def cells(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def edit_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = parts["xl/worksheets/sheet1.xml"].replace(b"<v></v>", b"<v/>").replace(b" />", b"/>")
    assert old in sheet
    parts["xl/worksheets/sheet1.xml"] = sheet.replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    WRITERS[request.param](TABLE, tmp_path / "table.xlsx")
    return (tmp_path / "table.xlsx").rename(tmp_path / "misleading.CSV")


def test_every_format_gives_the_table_whatever_its_name(saved):
    assert cells(ct.read_table(saved)) == cells(TABLE)


@pytest.mark.parametrize("packing", ["zip", "gzip"])
def test_every_format_may_be_packed(saved, packing):
    packed = saved.with_name("packed")
    if packing == "gzip":
        packed.write_bytes(gzip.compress(saved.read_bytes()))
    else:
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.mkdir("export")
            archive.write(saved, "export/table")
            archive.writestr("__MACOSX/export/._table", "notes of the file system")
    assert cells(ct.read_table(packed)) == cells(TABLE)


def test_chunks_add_up_to_the_table(saved):
    chunks = [typed for typed, _ in read_chunks(saved, ReadOptions(), list(TABLE), cells=4)]
    assert [len(chunk) for chunk in chunks] == [1] * 4
    assert len({(str(c["age"].dtype), str(c["y"].dtype)) for c in chunks}) == 1
    assert [cells(chunk)[1] for chunk in chunks] == cells(TABLE)[1:]


def test_options_that_every_format_takes(saved):
    table = ct.read_table(saved, text=["age"], numeric=["id"], na_values=[3, "Lyon"])
    assert cells(table)[2:] == [
        [12, None, "51", None],
        [120, None, "29", 12.125],
        [121, "Malmö", "63", None],
    ]
    with pytest.raises(ct.DataError, match="sep= does not apply"):
        ct.read_table(saved, sep=";")


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_a_file_cut_short_is_refused(saved, share):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ct.DataError, match="cut short"):
        ct.read_table(saved)


def test_the_only_sheet_with_a_table_is_chosen(tmp_path):
    rows = [["Trial"], [], *([None, *row] for row in cells(TABLE))]
    path = workbook(tmp_path / "a.xlsx", Notes=[["Read me"], ["Typed in 2024"]], Data=rows, Bare=[])
    assert cells(ct.read_table(path)) == cells(TABLE)


def test_two_tables_need_a_sheet_name(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Pilot=cells(TABLE[:2]), Main=cells(TABLE))
    with pytest.raises(ct.DataError, match=r"'Pilot', 'Main'.*sheet="):
        ct.read_table(path)
    with pytest.raises(ct.DataError, match="Did you mean 'Main'"):
        ct.read_table(path, sheet="main")
    assert len(ct.read_table(path, sheet="Main")) == 4


def test_stored_numbers_ignore_the_decimal_mark_of_typed_text(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[["x", "z"], [1.234, "1.000,5"], [2.345, "2,5"]])
    with pytest.raises(ct.DataError, match="decimal="):
        ct.read_table(path)
    assert cells(ct.read_table(path, decimal=","))[1:] == [[1.234, 1000.5], [2.345, 2.5]]


def test_a_formula_needs_its_stored_result(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[["x", "z"], [1, 5], [2, "=A3*3"], [3, 7]])
    with pytest.raises(ct.DataError, match=r"B3.*never computed"):
        ct.read_table(path)
    edit_sheet(path, b"<v/>", b"<v>6</v>")
    assert ct.read_table(path)["z"].tolist() == [5, 6, 7]


def test_a_wrong_stated_size_loses_no_rows(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=cells(TABLE))
    edit_sheet(path, b'ref="A1:D5"', b'ref="A1:B2"')
    assert cells(ct.read_table(path)) == cells(TABLE)


def test_both_kinds_of_workbook_show_cells_as_a_spreadsheet_does(tmp_path):
    day = datetime.date(2024, 1, 31)
    rows = [["id", "x", "ok", "day"], [7, 1.234, True, day], [120, 0.3, False, day]]
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", Data=rows))
    book["Data"]["A2"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    first = ["007", 1.234, True, "2024-01-31"]
    assert cells(ct.read_table(tmp_path / "a.xlsx"))[1] == first
    old = ct.read_table(Path(__file__).parent / "samples" / "old_workbook.xls")
    assert cells(old) == [rows[0], first, ["120", 0.1 + 0.2, False, "2024-01-31"]]


def test_another_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", "a,b\n1,2\n")
        archive.writestr("b.csv", "a,b\n3,4\n")
    with pytest.raises(ct.DataError, match="Unpack it"):
        ct.read_table(tmp_path / "a.zip")


def test_parquet_keeps_order_long_integers_and_a_named_index(tmp_path):
    frame = pd.DataFrame(
        {
            "stage": pd.Categorical(["high", "low", "NA"], ["low", "high", "NA"], ordered=True),
            "card": pd.array([2**60 + 1, None, 3], dtype="Int64"),
        },
        index=pd.Index([5, 9, 6], name="patient"),
    )
    frame.to_parquet(tmp_path / "a.parquet")
    table = ct.read_table(tmp_path / "a.parquet")
    assert table["stage"].dtype == frame["stage"].dtype
    assert table["card"][0] == 2**60 + 1
    assert table["patient"].tolist() == [5, 9, 6]
    frame.rename_axis(None).to_parquet(tmp_path / "a.parquet")
    assert list(ct.read_table(tmp_path / "a.parquet")) == ["stage", "card"]


@pytest.fixture
def labelled(tmp_path):
    frame = pd.DataFrame({"arm": [2, 1, np.nan, 2], "job": [1, 2, 3, 1], "age": [40, 99, 99, 61]})
    labels = {
        "arm": {1: "placebo", 2: "drug", 3: "unused"},
        "job": {1: "other", 2: "other", 3: "nurse"},
        "age": {99: "refused"},
    }
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    return tmp_path / "a.dta"


def test_stata_labels(labelled):
    with pytest.warns(ct.CausalTransferWarning, match="'age'.*99 = refused.*na_values="):
        assert ct.read_table(labelled)["age"].tolist() == [40, 99, 99, 61]
    table = ct.read_table(labelled, na_values=["refused"])
    assert list(table["arm"].cat.categories) == ["placebo", "drug"]
    assert cells(table)[1:] == [
        ["drug", "other (1)", 40],
        ["placebo", "other (2)", None],
        [None, "nurse", None],
        ["drug", "other (1)", 61],
    ]
    assert cells(ct.read_table(labelled, labels=False))[1] == [2, 1, 40]


def test_a_stata_chunk_with_only_labelled_values_stays_numeric(labelled):
    with pytest.warns(ct.CausalTransferWarning, match="only some values"):
        chunks = list(read_chunks(labelled, ReadOptions(), ["age"], cells=3))
    assert [typed["age"][0] for typed, _ in chunks] == [40, 99, 99, 61]

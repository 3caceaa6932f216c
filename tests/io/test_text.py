import bz2
import csv
import gzip
import io
import lzma
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import causaltransfer as ct
from causaltransfer._io.options import ReadOptions
from causaltransfer._io.reading import read_chunks

ROWS = [
    ["id", "city", "age", "income", "y"],
    ["007", "Zürich", "34", "1234.5", "-0.25"],
    ["012", "Lyon, Rhône", "51", "20500.75", ""],
    ["120", "Zürich", "29", "980", "1.125"],
    ["121", "Malmö", "63", "1000000", "3"],
]
EXPECTED = {
    "id": ["007", "012", "120", "121"],
    "city": ["Zürich", "Lyon, Rhône", "Zürich", "Malmö"],
    "age": [34, 51, 29, 63],
    "income": [1234.5, 20500.75, 980, 1e6],
    "y": [-0.25, None, 1.125, 3],
}


def written(rows=ROWS, sep=",", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=sep, lineterminator=end, **options).writerows(rows)
    return out.getvalue()


def respelt(thousands, decimal):
    def spell(cell):
        marks = str.maketrans({",": thousands, ".": decimal})
        return cell and f"{float(cell):,}".removesuffix(".0").translate(marks)

    return [ROWS[0]] + [row[:3] + [spell(cell) for cell in row[3:]] for row in ROWS[1:]]


def values(frame):
    return {name: [None if pd.isna(v) else v for v in frame[name]] for name in frame}


CLEAN = written()
SAME = {
    "clean": CLEAN,
    **{f"separator {sep!r}": written(sep=sep) for sep in ";\t|"},
    "spaces": written(sep=" ", quoting=csv.QUOTE_ALL),
    "declared separator": "sep=;\n" + written(sep=";"),
    "space after separator": written(sep=";").replace(";", " ; "),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "Windows line ends": written(end="\r\n"),
    "old Mac line ends": written(end="\r"),
    "no last line end": CLEAN.rstrip(),
    "blank lines": "\n" + written(end="\n \n") + ",,,,\n\n",
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace(" ", "\xa0"),
    "padding with NUL": CLEAN.replace("Malmö", "Malmö\0\0"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("34,", "\uff13\uff14,"),
    "title": '"Trial" results, 2024\n\n' + CLEAN,
    "padded title": "Trial results,,,,\nExported,2024,,,\n,,,,\n" + CLEAN,
    "comments": "# from the registry\n# rows: 4\n" + CLEAN,
    "group names": "Who,,Measures,,Result\n" + CLEAN,
    "spaces around names": CLEAN.replace("id,city,age", " id ,city\xa0, age "),
    "separator at every end": written(end=",\n"),
    "empty first column": written([["", *row] for row in ROWS]),
    "decimal comma": written(respelt("", ","), ";"),
    "quoted decimal comma": written(respelt("", ",")),
    "thousands commas": written(respelt(",", ".")),
    "thousands points": written(respelt(".", ","), ";"),
    "thousands spaces": written(respelt("\u202f", ","), ";"),
    "thousands apostrophes": written(respelt("'", "."), ";"),
    **{f"missing as {m}": CLEAN.replace("75,", f"75,{m}") for m in ("NA", ".", "?", "n/a", "-")},
    **{module.__name__: module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)},
    "quick bzip2": bz2.compress(CLEAN.encode(), 1),
    **{f"missing as {m}": CLEAN.replace("75,", f"75,{m}") for m in (".b", ".Z", "#NULL!", "\\N")},
}


@pytest.mark.parametrize("name", SAME)
def test_every_ordinary_spelling_gives_the_same_table(read, name):
    assert read(SAME[name]) == EXPECTED


BODY = written(ROWS[1:])
SETTLED = {
    "code page": (CLEAN.encode("cp1252"), "line 2.*'Zürich' with", {"encoding": "cp1252"}),
    "no header": (BODY, "Line 1 has numbers.*names=", {"names": ROWS[0]}),
    "units": (
        written([ROWS[0], ["", "", "years", "EUR", ""], *ROWS[1:]]),
        r"'years'.*skip_lines=\[2\]",
        {"skip_lines": [2]},
    ),
    "dashes for units": (written([ROWS[0], "-----", *ROWS[1:]]), "Line 2", {"skip_lines": 2}),
    "two headers": ("A,B,C,D,E\n" + CLEAN, "header_line=2", {"header_line": 2}),
    "totals": (CLEAN + "Total,,177,1022715.25,3.875\n", r"=\[6\]", {"skip_lines": [6]}),
    "totals above a note": (
        CLEAN + "Total (n=4),,177,,\nSource: registry,,,,\n",
        r"=\[6\]",
        {"skip_lines": [6, 7]},
    ),
    "footnote": (CLEAN + "\nSource: registry\n", r"=\[7\]", {"skip_lines": [7]}),
    "header again": (written(ROWS[:3] + ROWS[:1] + ROWS[3:]), "repeats", {"skip_lines": [4]}),
}


@pytest.mark.parametrize("name", SETTLED)
def test_an_ambiguous_file_is_refused_until_an_option_settles_it(read, name):
    content, message, options = SETTLED[name]
    assert read(content, **options) == EXPECTED
    with pytest.raises(ct.DataError, match=message):
        read(content)


@pytest.mark.parametrize(("mark", "sep"), [(",", ";"), (",", "\t"), (".", ";"), (".", "\t")])
def test_three_digits_after_a_mark_are_never_guessed(read, mark, sep):
    content = f"x{sep}n\n1{mark}234{sep}1\n12{mark}500{sep}2\n"
    with pytest.raises(ct.DataError, match=rf"'1\{mark}234' on line 2.*decimal="):
        read(content)
    assert read(content, decimal=mark)["x"] == [1.234, 12.5]
    assert read(content, decimal={".": ",", ",": "."}[mark])["x"] == [1234, 12500]


def test_another_column_shows_the_decimal_mark(read):
    assert read("x;z\n1.234;0,5\n900;2\n") == {"x": [1234, 900], "z": [0.5, 2]}
    assert read("x;z\n1.234;0.5\n900;2\n") == {"x": [1.234, 900], "z": [0.5, 2]}
    assert read("x,z\n1.234,5\n900,2\n")["x"] == [1.234, 900]


@pytest.mark.parametrize("number", ["0.5", "1.234"])
def test_columns_that_disagree_on_the_decimal_mark(read, number):
    content = f'x,answers\n{number},"1,2"\n2,3\n'
    with pytest.raises(ct.DataError, match="decimal mark is unclear"):
        read(content)
    assert read(content, decimal=".") == {"x": [float(number), 2], "answers": ["1,2", "3"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "no rows"),
        ("a,b\n", "no rows below the header"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "Line 4 has 2 fields"),
        ("a,b,c\n1,2,\n4,5,\n7,8,5,\n", "Line 4 has 4 fields"),
        ("a,b\n5,2,5\n7,3,5\n", "Line 2"),
        ('a,b\n1,x\n2,"open\n3,z\n', "Line 3 has a quotation mark"),
        ('a,b\n1,"two\nlines"\n2,x\n3\n', "Line 5"),
        ("a;b,c\n1;2,3\n", "sep="),
        ('[{"a": 1, "b": 2},\n{"a": 3, "b": 4}]', "JSON"),
        ("<html><table>", "HTML"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\2\2"), "R's own format"),
        (gzip.compress(b"a.csv".ljust(257, b"\0") + b"ustar\0"), "tar.*Unpack"),
        (b"$FL2" + bytes(range(9)) * 40, "not CSV, Excel, Parquet or Stata"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not valid UTF-16"),
    ],
)
def test_a_broken_file_is_refused(read, content, message):
    with pytest.raises(ct.DataError, match=message):
        read(content)


def test_identifiers_stay_text(read):
    content = "zip,card,icd\n007,12345678901234567891,042\n120,12345678901234567892,250.00\n"
    assert read(content) == {
        "zip": ["007", "120"],
        "card": ["12345678901234567891", "12345678901234567892"],
        "icd": ["042", "250.00"],
    }
    assert read(content, numeric="zip")["zip"] == [7, 120]
    assert read("a,b\n1.10,2\n1.1,3\n", text=["a"])["a"] == ["1.10", "1.1"]


def test_words_that_can_be_answers_are_missing_only_among_numbers(read):
    with pytest.warns(ct.CausalTransferWarning, match="'dose', '-', 'none' is read as missing"):
        table = read("drug,dose\nNone,1\nNA,none\n?,2\naspirin,-\n")
    assert table == {"drug": ["None", None, None, "aspirin"], "dose": [1, None, 2, None]}


def test_namibia(read):
    content = "country,n\nNA,1\nZA,2\n"
    with pytest.warns(ct.CausalTransferWarning, match=r"text=\['country'\]"):
        read(content)
    assert read(content, text="country")["country"] == ["NA", "ZA"]


def test_own_missing_marks(read):
    table = read("a,b\n-99,refused\n-99.0,x\n5,y\nrefused,z\n", na_values=[-99, "refused"])
    assert table == {"a": [None, None, 5, None], "b": [None, "x", "y", "z"]}


@pytest.mark.parametrize("cell", ["<5", "(2.5)", "2.5-", "40%", "#DIV/0!", "about 3", "2,5"])
def test_a_cell_that_spoils_numbers_is_named(read, cell):
    content = f"a;b\n1.5;1\n2;2\n{cell};3\n"
    with pytest.warns(ct.CausalTransferWarning, match="'a' looks like numbers.*on line 4"):
        assert read(content)["a"] == ["1.5", "2", cell]
    with pytest.raises(ct.DataError, match="should hold numbers"):
        read(content, numeric=["a"])


def test_totals_without_a_label_and_total_as_a_level(read):
    with pytest.warns(ct.CausalTransferWarning, match="sum of the rows"):
        read("a,b\n1,2\n2,2\n3,5\n4,1\n10,10\n")
    assert read("cut,n\ntotal,1\npartial,2\ntotal,5\n")["n"] == [1, 2, 5]


def test_files_from_r_and_pandas_keep_their_row_numbers_apart(read):
    expected = {"unnamed_1": [1, 2], "x": [0.5, 2], "ok": [True, None]}
    assert read('"x" "ok"\n"1" 0.5 TRUE\n"2" 2 NA\n') == expected
    assert read(",x,ok\n1,0.5,True\n2,2,\n") == expected


def test_a_rare_separator(read):
    assert read(written(sep="^"), sep="^") == EXPECTED


def test_one_column(read):
    assert read("home town\nNew York\nSan Diego\n") == {"home town": ["New York", "San Diego"]}
    assert read("x\n1,5\n2,25\n", sep=";") == {"x": [1.5, 2.25]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"header_line": 0}, "first line is 1"),
        ({"sep": ";;"}, "one character"),
        ({"encoding": "latin-99"}, "not known"),
        ({"sheet": "Data"}, "does not apply"),
        ({"text": ["ciyt"]}, "Did you mean 'city'"),
        ({"text": "age", "numeric": "age"}, "both"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(ct.DataError, match=message):
        read(CLEAN, **options)


def test_only_local_files(tmp_path):
    (tmp_path / "trial.csv").write_text(CLEAN, "utf-8")
    with pytest.raises(ct.DataError, match="only local files"):
        ct.read_table((tmp_path / "trial.csv").as_uri())
    with pytest.raises(ct.DataError, match="folder"):
        ct.read_table(tmp_path)
    with pytest.raises(ct.DataError, match=r"Did you mean 'trial\.csv'"):
        ct.read_table(tmp_path / "trail.csv")


def test_late_rows_decide_the_type_of_every_chunk(tmp_path):
    path = tmp_path / "late.csv"
    path.write_text("id;x;n;note\n" + "120;1.234;1;0,50\n" * 500 + "007;2,5;;1\n")
    chunks, written = zip(*read_chunks(path, ReadOptions(), ["id", "x", "n"], 200), strict=True)
    assert len(chunks) == 11
    assert len({tuple(map(str, chunk.dtypes)) for chunk in chunks}) == 1
    assert chunks[0].iloc[0].tolist() == ["120", 1234, 1]
    assert written[0].iloc[0].tolist() == ["120", "1.234", "1", "0,50"]
    assert values(pd.concat(chunks)) == values(ct.read_table(path).iloc[:, :3])


SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@SEEDED
@given(
    st.lists(st.floats(allow_nan=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_floats_come_back_exactly(tmp_path_factory, numbers, style):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    frame = pd.DataFrame({"x": [*numbers, 0.5], "label": "a"})
    frame.iloc[::-1].to_csv(path, index=False, sep=style[0], decimal=style[1])
    back = ct.read_table(path)["x"].to_numpy()[::-1]
    assert back.tobytes() == np.array([*numbers, 0.5]).tobytes()


@settings(SEEDED, max_examples=500)
@given(st.lists(st.sampled_from([*',,;\t\n\n\n\r" .-e0017a\0é', "NA", "true", "inf"]), max_size=30))
def test_any_text_gives_a_table_or_a_data_error(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_bytes(("a,b\n" * (len(pieces) % 2) + "".join(pieces)).encode())
    try:
        with warnings.catch_warnings(action="ignore", category=ct.CausalTransferWarning):
            assert len(ct.read_table(path)) > 0
    except ct.DataError as error:
        assert "noise.csv" in str(error)


def test_public_files_match_their_cells(public_data):
    for name in ("ist.csv", "zepid_generalize_rct.csv"):
        expected = pd.read_csv(public_data(name), dtype=str)
        table = ct.read_table(public_data(name))
        numeric = table.select_dtypes("number").columns
        expected[numeric] = expected[numeric].map(float)
        assert len(numeric) > 5
        assert values(table) == values(expected)


def test_a_very_long_field_leaves_the_limit_of_the_csv_module_alone(read):
    limit, essay = csv.field_size_limit(), "word, " * 30_000 + "end\nof it"
    assert read(written([["n", "essay"], [1, essay], [2, "no"]]))["essay"] == [essay, "no"]
    assert csv.field_size_limit() == limit

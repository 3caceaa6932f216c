"""The quick way through a plain file gives all that the careful one does, bit for bit."""

import random
import threading
import warnings

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from causaltransfer._io import delimited, grid_frames
from causaltransfer._io.plain import PlainColumns

ODD = [
    *["", " ", "NA", "nan", "NaN", "NAN", "+nan", "-nan", "nan(1)", "None", "-", ".", ".a", "n/a"],
    *["007", "-0", "+0", "-0.0", "-007", "00.5", "0e0", "+5", "5.", ".5", "-.5", " 5", "5 ", " 07"],
    *["1e5", "1E-05", "1e", "1e+", "1e 5", "1d5", "1e999", "1e-999", "inf", "-Infinity", "0x1A"],
    *["1.234", "1_000", "1 000", "1'000", '"1,5"', '"1,234"', '"7"', '"07"', '""', '" 7"', "- 5"],
    *["1234567890123456", "-1234567890123456", "9" * 25, "4.9e-324", "0." + "3" * 40, "-99"],
    *["True", "false", "Total", "mean", "<5", "é", "\u22125", "\ufeff5", "\xa0", "5\x0b", "\uff15"],
    *['"a,b"', '"a""b"', 'a"b', '"a"b', '"a\nb"', "a\0", "c0", "#", "\\", "5;", "5\t", "\x1a"],
    *["N/A", "null", "none", "missing", "?", "\\N", " NA", "NA ", "  07", " -0", "refused", '"NA"'],
    *["1,2", "2,4", "-0,0", "-0,", "1,", ",5", "1.234,5", "1,234.5", "1,5e3", "-99,0", "-99.0"],
    *["-9223372036854775808", "18446744073709551615", "\ufeff07", '"-0"', '"a,,b;;c"', 'a\\"'],
]
MAKERS = [
    lambda rng: str(rng.randint(-50, 5000)),
    lambda rng: repr(rng.gauss(0, 1) * 10 ** rng.randint(-20, 14)),
    lambda rng: f"{rng.uniform(0, 30):.3f}",
    lambda rng: f"{rng.uniform(0, 30):.1f}",
    lambda rng: f"{rng.uniform(1, 30):.3f}",
    lambda rng: rng.choice(["1", "3", "1.2", "2.4", "1.3"]),
    lambda rng: rng.choice(["", "NA", "4", "17", "-99"]),
    lambda rng: rng.choice(["north", "south", '"east"']),
]
OPTIONS = [
    *[{}] * 6,
    *[{"decimal": mark} for mark in ".,"],
    {"na_values": [-99, "north", "mean"]},
    {"na_values": ["refused", "1,2", "1.2"]},
    {"na_values": ["refused", "none", "1_000", 4]},
    {"skip_lines": [5, 9, 209, 211]},
    {"names": ["a", "b", "c"]},
    {"text": "c0"},
    {"numeric": "c1"},
]


def random_file(rng):
    """A table with a few odd cells and rows. Those past row 200 are not in the sample."""
    makers = rng.choices(MAKERS, k=rng.randint(2, 4))
    names = [f"c{j}" for j in range(len(makers))]
    rows = [[make(rng) for make in makers] for _ in range(rng.choice([3, 8, 210, 210]))]
    sep = rng.choice(",,,;;\t|")
    if rng.random() < (0.1 if sep == "," else 0.5):
        quote = '"' if sep == "," else ""
        rows = [[quote + c.replace(".", ",") + quote if "." in c else c for c in r] for r in rows]
    if rng.random() < 0.2:
        j, make = rng.randrange(len(names)), rng.choice([MAKERS[0], lambda _: ""])
        for row in rows[:202]:
            row[j] = make(rng)
    for _ in range(rng.randint(0, 3)):
        row = rng.choice([rows[-1], rng.choice(rows[-9:]), rng.choice(rows)])
        row[rng.randrange(len(names))] = rng.choice(ODD)
    if rng.random() < 0.1:
        names[rng.randrange(len(names))] = rng.choice(["", "âge"])
    while rng.random() < 0.25:
        filled = [[cell] * len(names) for cell in ("", '""', " ", "\xa0", "NA", "Total")]
        stray = [names, *filled, [], [" "], ["Source: us"], rows[0][1:], [*rows[0], "1"]]
        rows.insert(rng.choice([len(rows), rng.randrange(len(rows))]), rng.choice(stray))
    end = rng.choice(["\n", "\n", "\r\n", "\r", sep + "\n"])
    title = rng.choice(["", "", "", "\ufeff", "Export\n\n"])
    sep += " " if rng.random() < 0.1 else ""
    return title + end.join(map(sep.join, [names, *rows])) + rng.choice([end, end * 2, ""])


def outcome(path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = ct.read_table(path, **options)
        except ct.DataError as error:
            return str(error)
    columns = [
        (name, c.dtype, c.to_numpy().tobytes() if c.dtype.kind in "if" else repr(c.tolist()))
        for name, c in table.items()
    ]
    return columns, [str(each.message) for each in caught]


@pytest.mark.parametrize("seed", range(3))
def test_both_ways_give_the_same_table_warnings_and_errors(tmp_path, monkeypatch, seed):
    rng, path, taken = random.Random(seed), tmp_path / "t.csv", []
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 2000)

    def watched(*arguments):
        columns = PlainColumns(*arguments)
        taken.append(bool(columns.numbers))
        return columns

    monkeypatch.setattr(grid_frames, "PlainColumns", watched)
    for _ in range(150):
        content, options = random_file(rng), rng.choice(OPTIONS)
        path.write_bytes(content.encode())
        with monkeypatch.context() as patch:
            patch.setattr(grid_frames, "plain_rows", lambda *_: None)
            careful = outcome(path, options)
        assert outcome(path, options) == careful, (content, options)
    assert sum(taken) > 60


def test_a_file_from_pandas_is_not_read_cell_by_cell(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=500), "n": rng.integers(0, 9, 500), "site": "a, b"})
    table.loc[::7, "x"] = np.nan
    table.to_csv(tmp_path / "t.csv", index=False)
    monkeypatch.delattr("causaltransfer._io.layout.Layout.runs")
    monkeypatch.delattr("causaltransfer._io.cells.Cells.as_numbers")
    found = ct.read_table(tmp_path / "t.csv")
    pd.testing.assert_frame_equal(found, table.astype({"site": object}), check_exact=True)


@pytest.mark.parametrize(
    ("style", "above", "below", "options"),
    [
        ({"sep": ";", "decimal": ","}, "", "", {}),
        ({"lineterminator": "\r\n"}, "\ufeffTrial export\r\n\r\n", "", {}),
        ({}, "", "\nSource: registry\n", {"skip_lines": [503]}),
        ({}, "", ",,\n\n,,\n", {}),
        ({"na_rep": "#N/A"}, "", "", {}),
        ({"na_rep": "refused"}, "", "", {"na_values": ["refused"]}),
        ({"na_rep": "-99"}, "", "", {"na_values": [-99]}),
    ],
)
def test_nor_are_the_usual_exports(tmp_path, monkeypatch, style, above, below, options):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=500), "n": rng.integers(0, 9, 500)})
    table["health"] = pd.Series(rng.choice(["good", "average"], 500), dtype=object)
    table.loc[::7, "x"] = np.nan
    (tmp_path / "t.csv").write_bytes((above + table.to_csv(index=False, **style) + below).encode())
    monkeypatch.delattr("causaltransfer._io.layout.Layout.runs")
    monkeypatch.delattr("causaltransfer._io.cells.Cells.as_numbers")
    found = ct.read_table(tmp_path / "t.csv", **options)
    pd.testing.assert_frame_equal(found, table, check_exact=True)


def test_a_footer_is_refused_without_reading_cell_by_cell(read, monkeypatch):
    monkeypatch.delattr("causaltransfer._io.layout.Layout.runs")
    with pytest.raises(ct.DataError, match=r"Line 303 has 1 fields.*skip_lines=\[303\]"):
        read("x,n\n" + "0.5,1\n" * 300 + "\nSource: registry\n")


def test_the_least_integer_is_not_taken_for_a_gap(read):
    found = read(f"n,k\n1,1\nNA,2\n{-(2**63)},3\n")
    assert found["n"] == [1, None, -(2.0**63)]


def test_no_thread_of_the_reader_swaps_the_warning_filters(read, monkeypatch):
    enter, threads = warnings.catch_warnings.__enter__, set()

    def watched(self):
        threads.add(threading.current_thread())
        return enter(self)

    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 200)
    monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
    assert read("x,site\n" + "0.5,north\nNA,\n" * 200)["site"] == ["north", None] * 200
    assert threads <= {threading.current_thread()}

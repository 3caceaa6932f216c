"""The quick way through a plain file gives all that the careful one does, bit for bit."""

import random
import warnings

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from causaltransfer._io import delimited
from causaltransfer._io.plain import PlainTable

ODD = [
    *["", " ", "NA", "nan", "NaN", "NAN", "+nan", "-nan", "nan(1)", "None", "-", ".", ".a", "n/a"],
    *["007", "-0", "+0", "-0.0", "-007", "00.5", "0e0", "+5", "5.", ".5", "-.5", " 5", "5 ", " 07"],
    *["1e5", "1E-05", "1e", "1e+", "1e 5", "1d5", "1e999", "1e-999", "inf", "-Infinity", "0x1A"],
    *["1.234", "1_000", "1 000", "1'000", '"1,5"', '"1,234"', '"7"', '"07"', '""', '" 7"', "- 5"],
    *["1234567890123456", "-1234567890123456", "9" * 25, "4.9e-324", "0." + "3" * 40, "-99"],
    *["True", "false", "Total", "mean", "<5", "é", "\u22125", "\ufeff5", "\xa0", "5\x0b", "\uff15"],
    *['"a,b"', '"a""b"', 'a"b', '"a"b', '"a\nb"', "a\0", "c0", "#", "\\", "5;", "5\t", "\x1a"],
]
MAKERS = [
    lambda rng: str(rng.randint(-50, 5000)),
    lambda rng: repr(rng.gauss(0, 1) * 10 ** rng.randint(-20, 14)),
    lambda rng: f"{rng.uniform(0, 30):.3f}",
    lambda rng: f"{rng.uniform(0, 30):.1f}",
    lambda rng: rng.choice(["north", "south", '"east"']),
]
OPTIONS = [
    *[{}] * 6,
    *[{"decimal": mark} for mark in ".,"],
    {"na_values": [-99, "north", "mean"]},
    {"text": "c0"},
    {"numeric": "c1"},
]


def random_file(rng):
    makers = rng.choices(MAKERS, k=rng.randint(2, 4))
    names = [f"c{j}" for j in range(len(makers))]
    rows = [[make(rng) for make in makers] for _ in range(rng.choice([3, 8, 210]))]
    for _ in range(rng.randint(0, 3)):
        rows[rng.choice([-1, rng.randrange(len(rows))])][rng.randrange(len(names))] = rng.choice(
            ODD
        )
    if rng.random() < 0.15:
        stray = [names, [""] * len(names), [], rows[0][1:], [*rows[0], "1"]]
        rows.insert(rng.randrange(len(rows) + 1), rng.choice(stray))
    sep = rng.choice(",,,;\t")
    end = rng.choice(["\n", "\n", "\r\n", sep + "\n"])
    return end.join(sep.join(row) for row in [names, *rows]) + rng.choice([end, end * 2, ""])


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
    rng, path, quick, taken = random.Random(seed), tmp_path / "t.csv", PlainTable.of, []
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 2000)

    def watched(*arguments):
        table = quick(*arguments)
        taken.append(bool(table and table.numbers))
        return table

    for _ in range(100):
        content, options = random_file(rng), rng.choice(OPTIONS)
        path.write_bytes(content.encode())
        monkeypatch.setattr(PlainTable, "of", lambda *_: None)
        careful = outcome(path, options)
        monkeypatch.setattr(PlainTable, "of", watched)
        assert outcome(path, options) == careful, (content, options)
    assert sum(taken) > 40


def test_a_file_from_pandas_is_not_read_cell_by_cell(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=500), "n": rng.integers(0, 9, 500), "site": "a, b"})
    table.loc[::7, "x"] = np.nan
    table.to_csv(tmp_path / "t.csv", index=False)
    monkeypatch.delattr("causaltransfer._io.layout.Layout.runs")
    monkeypatch.delattr("causaltransfer._io.cells.Cells.as_numbers")
    found = ct.read_table(tmp_path / "t.csv")
    pd.testing.assert_frame_equal(found, table.astype({"site": object}), check_exact=True)

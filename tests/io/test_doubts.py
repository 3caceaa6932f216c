"""Files that have a likely reading and another one, which must not pass in silence."""

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id\tnote\ty\n1\tok\t1\n2\t"\t2\n3\tok\t3\n4\t"\t4\n5\tok\t5\n', "Lines 3 to 5"),
        ("id,,x\nA,b,refused\nB,c,3\nC,d,4\n", "Line 2 is taken as the header"),
    ],
)
def test_lost_lines_are_reported(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.warns(ct.CausalTransferWarning, match=message):
        ct.read_table(tmp_path / "t.csv")


def test_a_single_column_keeps_its_missing_values(tmp_path):
    pd.DataFrame({"x": [1, 2, np.nan, 4]}).to_csv(tmp_path / "t.csv", index=False)
    np.testing.assert_array_equal(ct.read_table(tmp_path / "t.csv").x, [1, 2, np.nan, 4])


def test_stored_numbers_do_not_settle_the_decimal_mark_of_text(tmp_path):
    table = pd.DataFrame({"bmi": [22.5, 30.1], "dose": ["1,250", "2,500"]})
    table.to_excel(tmp_path / "t.xlsx", index=False)
    with pytest.raises(ct.DataError, match="decimal="):
        ct.read_table(tmp_path / "t.xlsx")
    read = ct.read_table(tmp_path / "t.xlsx", decimal=",")
    assert read.to_dict("list") == {"bmi": [22.5, 30.1], "dose": [1.25, 2.5]}


@pytest.mark.parametrize("writer", ["to_stata", "to_parquet"])
def test_float32_codes_for_missing(tmp_path, writer):
    getattr(pd.DataFrame({"x": np.float32([0.1, -99.9])}), writer)(tmp_path / "t")
    np.testing.assert_array_equal(ct.read_table(tmp_path / "t", na_values=[-99.9]).x, [0.1, np.nan])

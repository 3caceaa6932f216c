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


@pytest.mark.parametrize(
    ("word", "other"), [("None", "2"), ("NONE", "2.5"), ("-", "2"), ("missing", "2")]
)
def test_a_word_among_numbers_may_be_an_answer(read, word, other):
    content = f"id,births\na,1\nb,{word}\nc,{other}\n"
    with pytest.warns(ct.CausalTransferWarning, match=rf"'{word}'.*text=\['births'\].*na_values="):
        assert read(content)["births"] == [1, None, float(other)]
    assert read(content, na_values=[word])["births"] == [1, None, float(other)]
    assert read(content, text="births")["births"] == ["1", word, other]


def test_none_may_be_an_answer_beside_true_and_false(read):
    with pytest.warns(ct.CausalTransferWarning, match="'None'"):
        assert read("id,ok\n1,True\n2,None\n3,False\n")["ok"] == [True, None, False]


def test_suffixes_of_files_are_not_missing_codes(read):
    assert read("suffix,n\n.c,1\n.h,2\n")["suffix"] == [".c", ".h"]


@pytest.mark.parametrize(
    ("sep", "ticks"),
    [
        (",", ["2", "1,3", "4"]),
        (",", ["3,1", "0,2", "12,45"]),
        ("\t", ["2", "1,3", "2,11"]),
        ("|", ["2", "1,3", "2,4"]),
    ],
)
def test_ticked_boxes_are_not_decimals(read, sep, ticks):
    content = pd.DataFrame({"n": [7, 8, 9], "ticks": ticks}).to_csv(sep=sep, index=False)
    with pytest.raises(ct.DataError, match=r"'ticks'.*list of answers.*decimal="):
        read(content)
    assert read(content, decimal=".")["ticks"] == read(content, text="ticks")["ticks"] == ticks
    assert read(content, decimal=",")["ticks"] == [float(t.replace(",", ".")) for t in ticks]


def test_ticked_boxes_in_a_sheet(tmp_path):
    pd.DataFrame({"x": [1, 2, 3], "ticks": [2, "1,3", 4]}).to_excel(
        tmp_path / "t.xlsx", index=False
    )
    with pytest.raises(ct.DataError, match="list of answers"):
        ct.read_table(tmp_path / "t.xlsx")


def test_ticked_boxes_beside_decimal_commas(read):
    with pytest.warns(ct.CausalTransferWarning, match=r"text=\['ticks'\]"):
        read("bmi;ticks\n22,5;1\n31,25;1,3\n27;2,4\n")


def test_a_column_with_three_decimals_throughout(read):
    content = "ph\tn\n7.412\t1\n7.380\t2\n7.295\t3\n"
    with pytest.warns(ct.CausalTransferWarning, match=r"'7\.412' on line 2.*decimal=','"):
        assert read(content)["ph"] == [7.412, 7.38, 7.295]
    assert read(content, decimal=".")["ph"] == [7.412, 7.38, 7.295]
    for other in (content.replace("\t", ";"), content + "980\t4\n640\t5\n715\t6\n"):
        with pytest.raises(ct.DataError, match="decimal="):
            read(other)

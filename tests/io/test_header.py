import pytest

import causaltransfer as ct


@pytest.mark.parametrize("values", [["low", "high", "low"], [34, 51, 29], [0.5, 2.25, 1]])
def test_a_header_with_blank_names_loses_no_row(read, values):
    rows = zip(["north", "south", "east"], ["Ida", "Max", "Leonie"], values, strict=True)
    table = read(",,score\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows))
    assert list(table) == ["unnamed_1", "unnamed_2", "score"] and table["score"] == values


@pytest.mark.parametrize(
    "content",
    [
        "site,,\nS1,Ida,low\nS2,Max,high\nS3,Leo,low\n",
        "S1,Ida,low\nS2,Max,high\nS3,Leo,low\n",
        "north,Ida,34\nsouth,Max,51\neast,Leo,29\n",
    ],
)
def test_a_header_that_looks_like_data_is_reported(read, content):
    with pytest.warns(ct.CausalTransferWarning, match="is taken as the header.*header_line="):
        read(content)


QUALTRICS = """StartDate,Q1,Q2
Start Date,"Your weight,
in kg",Visits
"{""ImportId"":""startDate"",""timeZone"":""Z""}","{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"
2024-03-01,70.5,2
2024-03-02,81,0
"""


@pytest.mark.parametrize("options", [{}, {"header_line": 1}, {"skip_lines": [2, 3, 4]}])
def test_a_qualtrics_export(read, options):
    days = ["2024-03-01", "2024-03-02"]
    assert read(QUALTRICS, **options) == {"StartDate": days, "Q1": [70.5, 81], "Q2": [2, 0]}


def test_two_rows_of_labels(read):
    content = "w,h\nWeight,Height\nkg,cm\n70,180\n81,175\n64,160\n"
    with pytest.raises(ct.DataError, match=r"skip_lines=\[2, 3\]"):
        read(content)
    assert read(content, skip_lines=[2, 3])["w"] == [70, 81, 64]


@pytest.mark.parametrize(
    "content",
    [
        "ward,dose\nA,withheld\nB,5\nA,10\nB,5\n",
        "id,dose\nS1,withheld\nS2,5\nS3,10\nS4,5\n",
        "name,dose\nIda,Unknown\nMax,5\nLeo,10\nUte,5\n",
    ],
)
def test_a_word_in_the_first_row_of_data(read, content):
    with pytest.warns(ct.CausalTransferWarning, match="'dose' looks like numbers.*line 2"):
        assert read(content)["dose"][1:] == ["5", "10", "5"]


@pytest.mark.parametrize("title", ["", "Births,,,\nUpdated,yearly,,\n"])
@pytest.mark.parametrize("names", [("1990", "2000", "2005"), ("2023", "2022", "2021"), "048"])
def test_years_and_weeks_as_names(read, title, names):
    table = read(f"{title}region,{','.join(names)}\nnorth,1.5,2.5,3.5\nsouth,4.5,5.5,6.5\n")
    assert list(table) == ["region", *names] and table[names[2]] == [3.5, 6.5]


def test_years_as_data_are_no_header(read):
    with pytest.raises(ct.DataError, match="numbers where column names"):
        read("Ida,1980,2001\nMax,1975,1999\nLeo,1990,2015\n")


@pytest.mark.parametrize(("sep", "quote"), [(" ", '"'), (",", '"'), ("\t", '"'), ("\t", "")])
@pytest.mark.parametrize("names", [["Fiat 128", "Volvo, old"], ["17", "4"]])
def test_the_row_names_of_r(read, sep, quote, names):
    lines = [["'mpg'", "'ok'"], [f"'{names[0]}'", "32.4", "TRUE"], [f"'{names[1]}'", "NA", "FALSE"]]
    table = read("".join(sep.join(line) + "\n" for line in lines).replace("'", quote))
    assert list(map(str, table.pop("unnamed_1"))) == names
    assert table == {"mpg": [32.4, None], "ok": [True, False]}


@pytest.mark.parametrize("sep", " \t,")
def test_the_quotation_marks_of_r(read, sep):
    content = '"note"|"n"\n"a"|"said \\"no\\", twice"|1\n"b"|"5\\" tall"|2\n"c"|"C:\\"|3\n'
    assert read(content.replace("|", sep))["note"] == ['said "no", twice', '5" tall', "C:\\"]


@pytest.mark.parametrize("content", ["name,dose\nIda,2,5\nMax,3,5\n", "name age\nA Li 3\nB Wu 4\n"])
def test_a_stray_separator_in_every_row_is_not_a_row_name(read, content):
    with pytest.raises(ct.DataError, match="Line 2"):
        read(content)

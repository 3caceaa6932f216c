import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from causaltransfer._data.conditions import Condition
from tests.support import fit

TABLE = pd.DataFrame(
    {
        "x": [1.0, 2.0, 3.0, np.nan],
        "my k": ["a", "b & c", "007", None],
        "grade": pd.Categorical(
            ["low", "high", "mid", "low"], ["low", "mid", "high"], ordered=True
        ),
        "flag": [True, False, True, False],
        "site": pd.Categorical([1, 2, 10, 2]),
    }
)
nan = np.nan


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 < x <= 2", [0, 1, 0, nan]),
        ("x > 1 & x < 3 | flag", [1, 1, 1, nan]),
        ("x > 1 and flag", [0, 0, 1, 0]),
        ("~flag", [0, 1, 0, 1]),
        ("x <= 1 or x is missing", [1, 0, 0, 1]),
        ("`my k` is not missing", [1, 1, 1, 0]),
        ("`my k` in {a, '007'}", [1, 0, 1, nan]),
        ("`my k` != 'b & c'", [1, 0, 1, nan]),
        ("grade >= 'mid'", [0, 1, 1, 0]),
        ("site not in [1, 10]", [0, 1, 0, 1]),
        ("site > 2", [0, 0, 1, 0]),
        ("np.sqrt(abs(-x) ** 2) % 2 == 1", [1, 0, 1, nan]),
        ("flag == True", [1, 0, 1, 0]),
        ("everyone", [1, 1, 1, 1]),
    ],
)
def test_truth(text, expected):
    np.testing.assert_array_equal(Condition(text).truth(TABLE), expected)


@pytest.mark.parametrize("text", ["open('f')", "x.sum() > 1", "x[0] > 1", "x = 1", "(" * 500, ""])
def test_anything_else_is_refused_when_parsed(text):
    with pytest.raises(ct.DataError):
        Condition(text)


def test_an_open_answer_is_an_error():
    with pytest.raises(ct.DataError, match="undecided in 1 rows, for missing values in 'x'"):
        Condition("x > 1").holds(TABLE)


def test_a_trees_printed_leaves_can_be_pasted_back(data):
    data["sex"] = data.sex.map({"male": "it's", "female": "not"})
    data["y"] += 3 * data.a * (data.sex == "not") - 2 * data.a
    res = fit(data.rename(columns={"x": "a `b"}), "y ~ .", policy=ct.Tree())
    leaves = res.leaf_effects()
    assert len(leaves) > 2
    assert res.compare(" or ".join(leaves.index[leaves.treat == 1]), res.policy).value == 0

import pickle
import warnings

import joblib
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression, Ridge

import causaltransfer as ct

pytestmark = pytest.mark.filterwarnings("ignore:These variants have notes")

DATA = ct.datasets.good_overlap(300, 300).data
CALL = {"formula": "y ~ x1 + x2", "data": DATA, "treat": "a", "source": "g", "policy": "x1 > 0"}
VARIANTS = {"wide": {"formula": "y ~ x1 + x2 + x3"}, "bare": {"policy": None, "normalize": True}}
GRID = {"outcome": [None, Ridge(5)], "clip": [None, 0.3]}


@pytest.fixture(scope="module")
def res():
    return ct.transport(**CALL)


@pytest.fixture(scope="module")
def table(res):
    return ct.specifications(res, VARIANTS, grid=GRID)


def test_each_variant_equals_its_own_call(table):
    frame = table.frame.set_index(["variant", "term"])
    assert table.frame["variant"].nunique() == 7
    last = {"outcome=Ridge(alpha=5), clip=0.3": {"outcome": Ridge(5), "clip": 0.3}}
    for name, changes in ({"main": {}} | VARIANTS | last).items():
        expected = ct.transport(**CALL | changes).summary_frame()
        assert frame.loc[name, expected.columns].to_dict("index") == expected.to_dict("index")


def test_labels_give_the_main_value_where_a_variant_keeps_it(table):
    rows = table.frame.drop_duplicates("variant").set_index("variant")
    columns = ["formula", "policy", "outcome", "clip"]
    assert rows.loc["wide", columns].tolist() == ["y ~ x1 + x2 + x3", "x1 > 0", "default", "none"]
    assert rows.loc["bare", columns].tolist() == ["y ~ x1 + x2", "none", "default", "none"]


def test_values_can_be_named_and_classes_name_themselves(res):
    grid = {"policy": [ct.Tree(0), ct.Threshold(min_leaf=9)], "data": {"half": DATA[::2]}}
    found = ct.specifications(res, grid=grid).frame.drop_duplicates("variant")
    assert found["policy"].tolist() == ["x1 > 0", "Tree(depth=0)", "Threshold(min_leaf=9)"]
    assert found["data"].tolist() == ["main", "half", "half"]
    assert found["nobs"].tolist() == [600, 300, 300]


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_parallel_runs_give_the_same_table_and_leave_the_filters(res, table, backend):
    filters = list(warnings.filters)
    with joblib.parallel_config(backend=backend):
        assert ct.specifications(res, VARIANTS, 2, grid=GRID).frame.equals(table.frame)
    assert not [
        f for f in warnings.filters if f not in filters and f[2] is ct.CausalTransferWarning
    ]


class Broken(LinearRegression):
    def fit(self, X, y, sample_weight=None):
        raise RuntimeError("out of licences")


def test_a_failure_is_reported_and_the_rest_is_kept(res):
    variants = {"typo": {"formula": "y ~ x9"}, "fine": {"seed": 1}, "broken": {"outcome": Broken()}}
    with pytest.warns(ct.CausalTransferWarning, match="2 of 3 variants failed"):
        found = ct.specifications(res, variants)
    assert list(found.frame["variant"].unique()) == ["main", "fine"]
    assert "'x9'" in found.failures["typo"]
    assert "out of licences" in found.failures["broken"]
    assert "out of licences" in " ".join(str(found).split())


def test_poor_overlap_and_dropped_rows_are_never_quiet(res):
    far = DATA.assign(x1=DATA["x1"] + 3 * (1 - DATA["g"]))
    holed = DATA.assign(x2=DATA["x2"].mask(DATA.index == 0))
    with pytest.warns(ct.CausalTransferWarning) as caught:
        found = ct.specifications(res, {"far": {"data": far}, "holed": {"data": holed}})
    assert [str(w.message) for w in caught if w.category is ct.OverlapWarning] == [
        "Overlap is poor in these variants: 'far'."
    ]
    assert set(found.frame.query("poor_overlap")["variant"]) == {"far"}
    assert "(!) far" in str(found)
    assert found.notes["holed"][0].startswith("Dropped 1 row")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give variants"),
        ({"variants": {"v": {"clipp": 0.1}}}, "Did you mean 'clip'"),
        ({"variants": {"clip": [0.1, 0.2]}}, "grid="),
        ({"variants": [{"clip": 0.1}]}, "dicts"),
        ({"variants": {"main": {}}}, "taken"),
        ({"grid": {"formula": "y ~ x1"}}, "must be a list"),
        ({"grid": {"clip": []}}, "must be a list"),
        ({"grid": {"policy": [lambda t: 0, lambda t: 1]}}, "look the same"),
        ({"grid": {"seed": range(1000), "repeats": range(1000)}}, "limit of 10,000"),
        ({"grid": {"seed": [1]}, "n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments(res, arguments, message):
    with pytest.raises(ct.DataError, match=message):
        ct.specifications(res, **arguments)


def test_the_table_is_read_only_and_pickles(table):
    table.frame.pop("estimate")
    assert "estimate" in table.frame
    with pytest.raises(AttributeError):
        table.frame = None
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    assert max(map(len, str(table).splitlines())) <= 80


def test_the_curve_puts_each_choice_under_its_estimate(table):
    ax = Figure().subplots()
    assert table.plot(ax) is ax
    rows = table.frame.query("term == 'ate'").sort_values("estimate", kind="stable")
    drawn = [each for each in ax.collections if isinstance(each, LineCollection)]
    bars = sorted((s[0, 0], s[0, 1], s[1, 1]) for each in drawn for s in each.get_segments())
    assert np.array(bars)[:, 1:].tolist() == rows[["lower", "upper"]].to_numpy().tolist()
    height = next(t.get_position()[1] for t in ax.get_yticklabels() if t.get_text() == "clip: 0.3")
    dots = next(line for line in ax.lines if line.get_ydata()[0] == height)
    assert list(dots.get_xdata()) == list(np.flatnonzero(rows["clip"] == "0.3"))
    with pytest.raises(ct.DataError, match="Did you mean 'ate'"):
        table.plot(ax, term="ATE")


def test_names_stay_text(res):
    found = ct.specifications(res, {"=$a^$ <b>": {"seed": 1}})
    assert "&lt;b&gt;" in found._repr_html_()
    assert "'=$a^$" in found.summary().as_csv()
    ax = found.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    assert r"=\$a^\$ <b>" in [label.get_text() for label in ax.get_xticklabels()]

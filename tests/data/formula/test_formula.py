import tracemalloc

import numpy as np
import pytest

import causaltransfer as ct
from causaltransfer._data.formula.safety import check_formula
from tests.support import assert_same, fit, quietly, study, words


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ .",
        "y ~ age * sex + I(x**2)",
        "y ~ a * (x + sex) + age",
        "y ~ C(a) * center(x) + np.log(age)",
        "y ~ bs(age, df=5) + standardize(x)",
        "y ~ cr(age, df=4) + I(x > 0)",
        "y ~ 0 + C(sex, Treatment(reference='male')) + Q('x')",
        "y ~ (age + x + sex)**2",
        "np.exp(y / 4) ~ x",
        "I(y > 1) ~ x + sex",
    ],
)
def test_the_engines_agree(formula):
    data = study(600)
    assert_same(fit(data, formula, engine="patsy"), fit(data, formula), rtol=1e-7)


@pytest.mark.parametrize(
    "side", ["te(cr(x, df=3), cr(age, df=3))", "x > 0", "C(sex, Treatment(1))"]
)
def test_a_patsy_spelling_points_to_patsy(data, side):
    with pytest.raises(ct.DataError, match='engine="patsy"'):
        fit(data, f"y ~ {side}")
    assert np.isfinite(quietly(fit, data, f"y ~ {side}", engine="patsy").bse).all()


def test_a_saturated_pooled_model_is_one_model_an_arm(data, clean):
    assert_same(fit(data, "y ~ a * (age + x + sex)"), clean)
    assert_same(fit(data, "y ~ a + I(a * x)", outcome="x"), fit(data, "y ~ x"))


def test_an_outcome_expression(data):
    assert_same(fit(data, "I(y - x) ~ x"), fit(data.assign(y=data.y - data.x), "y ~ x"))


def test_one_basis_serves_both_samples(data):
    data["x"] += 0.02 * (1 - data.g)
    assert_same(fit(data, "y ~ center(x)"), fit(data, "y ~ x"))
    assert_same(fit(data, "y ~ bs(x, df=3)"), fit(data, "y ~ x + I(x**2) + I(x**3)"))


def test_a_misspelt_column_never_finds_the_callers_variable(data):
    agee = data.age  # noqa: F841
    for side in ("agee", "center(agee)", "I(agee**2)"):
        with pytest.raises(ct.DataError, match=r"'agee' is not in the data. Did you mean 'age'"):
            ct.transport(f"y ~ {side}", data, treat="a", source="g")


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_a_caret_is_not_a_square(data, engine):
    for power in ("x^2", "x**2"):
        with pytest.warns(ct.CausalTransferWarning, match=r"I\(x\*\*2\)"):
            fit(data, f"y ~ age + {power}", engine=engine)
    with pytest.raises(ct.DataError, match=r"I\(x\*\*2\)"):
        fit(data, "y ~ np.log(1 + x^2)")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + age", "outcome ~ covariates"),
        ("y + x ~ age", "one column or one expression"),
        ("y ~ x +* age", "Cannot read"),
        ("y ~ x | age", "Cannot read"),
        ("y ~ np.log(age - 20)", r"np.log\(age - 20\)' is infinite"),
        ("np.log(y) ~ x", "infinite or undefined"),
        ("y ~ x + g", "cannot have 'g'"),
        ("y ~ x + y", "cannot have 'y'"),
        ("y ~ mine(x)", "Compute that term as a column"),
    ],
)
def test_bad_formulas(data, formula, message):
    with pytest.raises(ct.DataError, match=message):
        fit(data, formula)


def test_a_column_wrapped_in_c_is_a_factor_for_the_policy(data):
    data["site"] = data.index % 3
    data["y"] += 3 * data.a * np.where(data.site == 1, -1, 1)
    res = fit(data, "y ~ C(site)", policy=ct.Threshold())
    assert "site in {0, 2}" in words(res)


@pytest.mark.parametrize(
    "side", ["name", "C(id)", "C(id + 1)", "bs(x, df=100000)", "C(few):C(more)"]
)
def test_a_huge_design_is_refused_before_it_is_built(side):
    data = study(10_000, 10_000).assign(id=lambda d: d.index // 2 % 5000)
    data = data.assign(name="n" + data.id.astype(str), few=data.id % 100, more=data.id % 99)
    tracemalloc.start()
    with pytest.raises(ct.DataError, match="limits are 2,000 columns"):
        fit(data, f"y ~ {side}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_files_may_use_the_listed_functions_alone():
    check_formula(
        "np.log(y) ~ . + bs(`my age`, df=4) + I(x**2 > 1) + C(k, contr.treatment(base='b'))"
    )
    refused = [
        "open('f')",
        "np.load('f')",
        "I(x.to_csv('f'))",
        "I([v for v in x])",
        "I((lambda: x)())",
        "I(x[0])",
        "I(9**9**9)",
        "I('ab' * 10)",
        "I(np.log.__class__)",
    ]
    for side in refused:
        with pytest.raises(ct.DataError, match="not allowed"):
            check_formula(f"y ~ x + {side}")

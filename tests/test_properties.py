import os

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import causaltransfer as ct
from tests.support import few_rows, fit, quietly, study

EFFORT = int(os.environ.get("CAUSALTRANSFER_TEST_EFFORT", "1"))


def quick(examples):
    return settings(max_examples=examples * EFFORT, derandomize=True, deadline=None, database=None)


@quick(15)
@given(
    seed=st.integers(0, 100),
    binary=st.booleans(),
    powers=st.tuples(st.integers(-30, 30), st.integers(-30, 30)),
    dtype=st.sampled_from(["int8", "Int64", "float32", "object", "str"]),
    folds=st.sampled_from([None, 3]),
)
def test_order_dtype_and_units_change_no_conclusion(seed, binary, powers, dtype, folds):
    data, rng = study(150, 150, seed, binary), np.random.default_rng(seed)
    unit = 1.0 if binary else 2.0 ** powers[1]
    moved = data.assign(x=data.x * 2.0 ** powers[0], y=data.y * unit, age=data.age.astype(dtype))
    moved = moved.iloc[rng.permutation(len(data)), rng.permutation(data.shape[1])]
    one, other = (quietly(fit, t, "y ~ .", policy=ct.Tree(), folds=folds) for t in (data, moved))
    np.testing.assert_allclose(other.params.iloc[:3] / unit, one.params.iloc[:3], rtol=1e-6)
    np.testing.assert_allclose(other.bse.iloc[:3] / unit, one.bse.iloc[:3], rtol=1e-6)
    np.testing.assert_allclose(*(r.robustness().tests.pvalue for r in (one, other)), rtol=1e-4)
    np.testing.assert_array_equal(
        other.policy.predict(moved), one.policy.predict(data)[moved.index]
    )


def awkward_column(kind, n, rng):
    return {
        "normal": lambda: rng.normal(size=n),
        "constant": lambda: np.ones(n),
        "binary": lambda: rng.integers(0, 2, n),
        "rare": lambda: (rng.random(n) < 0.08) * 1.0,
        "huge": lambda: rng.normal(size=n) * 1e12,
        "outlier": lambda: np.append(1e6, rng.normal(size=n - 1)),
        "gaps": lambda: np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n)),
        "text": lambda: rng.choice(["p", "q", "r"], n, p=[0.6, 0.35, 0.05]),
        "text with gaps": lambda: rng.choice(np.array(["p", "q", None], dtype=object), n),
        "empty": lambda: np.full(n, np.nan),
    }[kind]()


KINDS = ["normal", "binary", "rare", "huge", "outlier", "gaps", "constant"]
COVARIATES = st.sampled_from([*KINDS, "text", "text with gaps", "empty"])
OPTIONS = {
    "policy": [None, ct.Tree(), ct.Threshold(budget=0.5), ct.PlugIn(), ct.Rules([0, 1]), 1],
    "formula": ["y ~ u", "y ~ a * u + v", "y ~ u * v", "y ~ 1", "y ~ 0 + u", "y ~ scale(u)"],
    "population": ["entire", "source"],
    "estimator": ["direct", "ipw"],
    "cov_type": ["sandwich", "bootstrap"],
    "family": ["poisson", "gaussian"],
    "outcome": ["auto"],
    "propensity": [0.5, "auto"],
    "folds": [2, 5],
    "clip": [0.05],
    "normalize": [True],
    "cluster": ["site"],
    "weights": ["w"],
    "restrict": [True],
}


@quick(200)
@given(
    seed=st.integers(0, 10_000),
    n=st.sampled_from([40, 80, 20, 12, 6, 2]),
    kinds=st.tuples(st.sampled_from(KINDS), COVARIATES, COVARIATES),
    options=st.lists(
        st.sampled_from([(name, value) for name, values in OPTIONS.items() for value in values]),
        max_size=5,
    ).map(dict),
)
@few_rows
def test_awkward_tables_give_finite_results_or_a_data_error(seed, n, kinds, options):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({c: awkward_column(k, n, rng) for c, k in zip("yuv", kinds, strict=True)})
    data = data.assign(a=rng.random(n) < 0.5, g=rng.random(n) < 0.65)
    data = data.assign(site=rng.integers(0, n // 3 + 1, n), w=rng.integers(0, 5, n))
    try:
        res = quietly(fit, data, **{"formula": "y ~ u + v", "draws": 10} | options)
    except ct.DataError:
        return
    assert np.isfinite(res.summary_frame().drop(columns="z")).all(axis=None)
    assert np.isfinite(res.scores).all(axis=None) and np.isfinite(res.balance()).all(axis=None)
    text = quietly(res.summary).as_text()
    assert not {"nan", "inf", "nan%"} & set(text.split())
    assert max(map(len, text.splitlines())) <= 80

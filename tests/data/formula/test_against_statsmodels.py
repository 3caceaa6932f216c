"""Our designs span what statsmodels' engines make of the user's own table."""

import warnings

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest

from causaltransfer._data.columns import as_frame, clean_table
from causaltransfer._data.formula.matrices import build_design
from causaltransfer._data.formula.parsing import only_as_factors, parse_terms

BOTH = [
    "x + k + site + b",
    "x * site + z:k",
    "0 + site + x:site",
    "site:grade",
    "site / x",
    "(x + z + site)**2 - x:z",
    "I(~b) + I(b & c) + I(b | (x > 0))",
    "I((x > 0) & ~c) + I(b ^ c)",
    "np.where(b, x, z) + I(b == True)",
    "C(k) + k:x",
    "C(k, Treatment(reference=3)):x + I(k**2)",
    "C(b, levels=[True, False]) + C(k, levels=[4, 3, 2, 1, 9])",
    "C(site, Sum) * x + C(k, Poly) + C(grade, Helmert)",
    "C(site, Treatment('north')) + C(grade, Diff)",
    "C(np.where(x > 0, 'p', 'n')) + C(np.floor(z))",
    "C(x > 0):z + C(k % 2)",
    "I(site == 'west') + I(site != 'east'):x",
    "I(site > 'north') + I(grade >= 'mid')",
    "I(code == '2') + I(code != '3'):x",
    "I(code.isin(['1', '3'])) + I(k.isin([2]))",
    "I(site.map({'east': 1, 'north': 2, 'west': 7}))",
    "C(site + '!') + C(k.astype(str)):x",
    "C(site.str[1]):x + I(site.str.endswith('st'))",
    "center(x) * standardize(z) + np.log(k) + np.abs(x)",
    "bs(x, df=5) + cr(z, df=4, constraints='center')",
    "bs(x, knots=[0], degree=2):site + cc(z, df=3)",
    "rare + rare:x + Q('my age')",
    "I(small**2) + I(k // 2) + x.clip(-1, 1)",
]
ONLY = {
    "formulaic": ["poly(x, 3) + scale(z)", "C(site, contr.sum) + {x * z} + `my age`"],
    "patsy": ["te(cr(x, df=3), cr(z, df=3))", "np.where(x > 0, 'p', 'n') + (z > 0):x"],
}


def table(n=200):
    rng = np.random.default_rng(0)
    numbers = {"x": rng.normal(size=n), "z": rng.normal(size=n), "k": rng.integers(1, 5, n)}
    frame = pd.DataFrame(numbers | {"b": rng.random(n) < 0.5, "c": rng.random(n) < 0.5})
    frame["site"] = pd.Series(rng.choice(["east", "north", "west"], n), dtype=object)
    frame["code"] = pd.Series(rng.choice(["1", "2", "3"], n), dtype=object)
    frame["grade"] = pd.Categorical.from_codes(rng.integers(0, 3, n), ["low", "mid", "high"], True)
    frame["rare"], frame["my age"] = rng.poisson(0.2, n) * 1.0, rng.integers(20, 80, n)
    return frame.assign(small=frame["my age"])


def same_span(one, other):
    ranks = [np.linalg.matrix_rank(m) for m in (one, other, np.hstack([one, other]))]
    return len(set(ranks)) == 1


@pytest.mark.parametrize(
    ("engine", "side"), [(engine, side) for engine, own in ONLY.items() for side in BOTH + own]
)
def test_the_design_is_the_engines_own_also_for_a_few_rows(engine, side):
    frame = table()
    if engine == "patsy":
        theirs = patsy.dmatrix(side, frame)
    else:
        theirs = formulaic.model_matrix(side, frame, na_action="ignore")
    awkward = frame.astype({"rare": pd.SparseDtype(float, 0), "small": "int8"})
    with warnings.catch_warnings(action="error"):
        terms = parse_terms(side, engine)
        cleaned = clean_table(as_frame(awkward), terms.columns, only_as_factors([terms]))
        design = build_design(terms, cleaned, engine)
        few = design.encoder.encode(cleaned.iloc[[7]])
    assert same_span(design.matrices[0], np.asarray(theirs, dtype=float))
    np.testing.assert_allclose(few, design.matrices[0][[7]], atol=1e-12)

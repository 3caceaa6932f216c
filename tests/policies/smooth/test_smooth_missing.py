from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct

SAMPLE = Path(__file__).parent.parent / "samples" / "logistic_filled_v2.json"
NEW = pd.DataFrame({"x": [-2, 2, np.nan, 2], "site": ["a", "b", "a", None], "z": 0.0})


def problem(n=600):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"x": rng.normal(size=n), "site": pd.Categorical(rng.choice(["a", "b"], n))}
    )
    table = table.mask(rng.random((n, 2)) < 0.2).assign(z=rng.normal(size=n))
    gain = table.x.fillna(1) - 4 * table.site.isna()
    return ct.Problem(table, np.column_stack([np.zeros(n), gain]), np.ones(n), fill_missing=True)


@pytest.mark.parametrize("cls", [ct.Logistic(), ct.MLP()])
def test_gaps_are_learned_from_and_saved(cls, tmp_path):
    policy = cls.learn(problem())
    policy.save(tmp_path / "policy.json")
    loaded = ct.load_policy(tmp_path / "policy.json")
    assert policy.predict(NEW).tolist() == loaded.predict(NEW).tolist() == [0, 1, 1, 0]
    assert str(loaded) == str(policy)
    with pytest.raises(ct.DataError, match="'z' is missing"):
        loaded.predict(NEW.assign(z=np.nan))


def test_a_complete_subset_takes_a_gap_for_the_median():
    whole = problem()
    part = whole.subset(whole.table.x.notna().to_numpy())
    params = ct.Logistic().learn(part).params
    assert params["x is missing"] == 0 and params["site is missing"] < 0


def test_a_column_that_says_only_whether_it_is_missing():
    table = pd.DataFrame({"x": [0.1, np.nan] * 7})
    given = ct.Problem(table, np.array([[0, 1.0], [1, 0]] * 7), np.ones(14), fill_missing=True)
    assert ct.Logistic().learn(given).predict(table[:2]).tolist() == [1, 0]


def test_the_kept_sample_opens():
    policy = ct.load_policy(SAMPLE)
    assert policy.predict(NEW).tolist() == [0, 1, 1, 0] and '"version": 2' in SAMPLE.read_text()

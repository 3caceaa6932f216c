import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from causaltransfer import DataError, metrics

Y0, Y1 = [1.0, 4.0, 2.0, 0.0], [3.0, 1.0, 7.0, -1.0]
ORACLE, POLICY = [1, 0, 1, 0], [1, 1, 0, 0]


def test_a_table_worked_by_hand():
    assert metrics.true_reward(POLICY, Y0, Y1) == (3 + 1 + 2 + 0) / 4
    assert metrics.regret(POLICY, Y0, Y1, oracle=ORACLE) == (3 + 5) / 4
    assert metrics.policy_error(POLICY, ORACLE) == 0.5
    assert metrics.welfare_change(POLICY, Y0, Y1) == 2 - 3


def test_one_value_stands_for_every_row():
    assert metrics.true_reward(1, Y0, Y1) == 2.5
    assert metrics.welfare_change(0, Y0, Y1) == 0
    assert metrics.policy_error(0.5, ORACLE) == 0.25


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.lists(st.tuples(st.floats(0, 1), *[st.floats(-100, 100)] * 2), min_size=1, max_size=20))
def test_the_measures_agree_with_each_other(rows):
    treat, y0, y1 = np.array(rows).T
    reward, oracle = metrics.true_reward(treat, y0, y1), y1 >= y0
    regret = metrics.regret(treat, y0, y1, oracle=oracle)
    assert regret >= 0
    assert reward + regret == pytest.approx(np.maximum(y0, y1).mean(), abs=1e-9)
    assert metrics.welfare_change(treat, y0, y1) == pytest.approx(
        len(rows) * (reward - y0.mean()), abs=1e-9
    )


def test_relative_improvement_gives_the_percentages_in_the_paper():
    assert metrics.relative_improvement(490.22, 455.24) == pytest.approx(0.0768, abs=5e-5)
    assert metrics.relative_improvement(47175.56, 24482.59) == pytest.approx(0.9269, abs=5e-5)


def test_an_improvement_is_always_positive():
    assert metrics.relative_improvement(0.1, 0.4, maximize=False) == pytest.approx(0.75)
    assert metrics.relative_improvement([-1, -1], [-1, -3]) == 0.5


def test_paired_test_agrees_with_scipy():
    rng = np.random.default_rng(0)
    baseline = rng.normal(size=12)
    values = baseline + rng.normal(0.2, 0.5, size=12)
    ours, theirs = metrics.paired_t_test(values, baseline), stats.ttest_rel(values, baseline)
    assert (ours.statistic, ours.pvalue) == pytest.approx((theirs.statistic, theirs.pvalue))
    assert (ours.df, ours.reason) == (11, None)


@pytest.mark.parametrize(
    ("values", "baseline", "reason"),
    [([2.0], [1.0], "one run"), ([0.3, 0.8, 1.2], [0.2, 0.7, 1.1], "same in every run")],
)
def test_an_untestable_difference_comes_with_its_reason(values, baseline, reason):
    test = metrics.paired_t_test(values, baseline)
    assert math.isnan(test.pvalue)
    assert reason in test.reason


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.true_reward([1], Y0, Y1), "decisions has 1, y0 has 4"),
        (lambda: metrics.true_reward([1, 2, 1, 2], Y0, Y1), "between 0 and 1, but has 2"),
        (lambda: metrics.true_reward(POLICY, [1, np.nan, 1, 1], Y1), "y0 has 1 missing"),
        (lambda: metrics.true_reward(object(), Y0, Y1), "policy.predict"),
        (lambda: metrics.true_reward(np.ones((4, 1)), Y0, Y1), r"shape \(4, 1\)"),
        (lambda: metrics.policy_error([], []), "shape"),
        (lambda: metrics.true_reward(1, pd.Series(Y0), pd.Series(Y1)[::-1]), "indexes"),
        (lambda: metrics.relative_improvement(1, 0), "baseline is 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(DataError, match=message):
        call()

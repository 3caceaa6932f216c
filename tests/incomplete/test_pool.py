import numpy as np
import pytest
from scipy import stats

import causaltransfer as ct
from causaltransfer._comparisons.pooling import rubins_rules
from causaltransfer._inference.estimate import Estimates
from tests.incomplete.trials import trial
from tests.support import fit, words


def imputed(count):
    data, rng = trial(), np.random.default_rng(1)
    return [
        data.assign(z=data.z.mask(data.gappy.isna(), rng.normal(size=700))) for _ in range(count)
    ]


@pytest.mark.parametrize(("complete", "df"), [(np.inf, 17.32359), (98, 12.85935)])
def test_the_rules_agree_with_mice(complete, df):
    pairs = zip([1, 1.2, 0.9, 1.4, 1.1], [0.04, 0.05, 0.045, 0.055, 0.05], strict=True)
    fits = [
        Estimates(np.array([q]), np.array([[u]]), np.zeros((1, 0)), "eif", np.array([complete]))
        for q, u in pairs
    ]
    found = rubins_rules(fits)[0]
    assert (found.values[0], found.cov[0, 0]) == pytest.approx((1.12, 0.0924))
    assert found.df[0] == pytest.approx(df, abs=1e-5)


def test_fits_with_different_trees_pool_their_honest_values():
    tables = imputed(3)
    fits = [fit(table, "y ~ x + z", policy=ct.Tree(), orders=1) for table in tables]
    pooled, values = ct.pool(fits), np.array([each.params for each in fits])
    between = 4 / 3 * values.var(axis=0, ddof=1)
    total = np.mean([each.bse**2 for each in fits], axis=0) + between
    df = 2 * (total / between) ** 2
    np.testing.assert_allclose(pooled.params, values.mean(axis=0))
    np.testing.assert_allclose(pooled.df, df)
    limits = stats.t.interval(0.9, df, values.mean(axis=0), np.sqrt(total))
    np.testing.assert_allclose(pooled.conf_int(0.1).T, limits)
    np.testing.assert_allclose(pooled.pvalues, 2 * stats.t.sf(abs(pooled.params / pooled.bse), df))
    one, two, three = (each.policy.predict(tables[0].query("g == 0")) for each in fits)
    assert pooled.agreement == pytest.approx(np.mean([one == two, one == three, two == three]))
    assert f"Any two agree for {pooled.agreement:.1%}" in words(pooled.summary())


def test_robust_errors_bound_the_degrees_of_freedom():
    fits = [fit(table, "y ~ x + z", cov_type="robust") for table in imputed(2)]
    assert (ct.pool(fits).df < np.maximum(fits[0].df, fits[1].df)).all()


def test_what_cannot_be_pooled():
    res = fit(trial(), "y ~ x + z")
    for wrong in (res, [res], [res, 1], "ab"):
        with pytest.raises(ct.DataError, match="two or more results"):
            ct.pool(wrong)
    for change in ({"population": "source"}, {"formula": "time ~ x"}, {"policy": "x > 0"}):
        with pytest.raises(ct.DataError, match="Fits 1 and 2 differ"):
            ct.pool([res, res.refit(**change)])
    with pytest.warns(ct.CausalTransferWarning, match="all the same"):
        np.testing.assert_allclose(ct.pool([res, res]).conf_int(), res.conf_int())
    with pytest.warns(ct.CausalTransferWarning, match="from 690 to 700 rows"):
        ct.pool([res, res.refit(data=trial()[10:])])

import numpy as np
import pytest

import causaltransfer as ct
from tests.support import fit


@pytest.mark.parametrize("barred", [0.3, 0.8])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_huge_penalty_does_not_blur_the_other_gains(barred, sign):
    rng = np.random.default_rng(0)
    X = {"x": rng.normal(size=2000), "ok": rng.random(2000) > barred}
    gain = sign * np.where(X["ok"], np.sign(X["x"]), -1e15)
    policy = ct.Tree().fit(X, np.column_stack([0 * gain, gain]))
    np.testing.assert_array_equal(policy.predict(X), gain > 0)


def test_the_gap_does_not_depend_on_the_scale_of_the_weights():
    rng = np.random.default_rng(0)
    X, rewards = rng.normal(size=(150, 2)), rng.normal(size=(150, 2))
    gaps = [ct.Tree(3, budget=0.2).fit(X, rewards, weights=np.full(150, w)).gap for w in (1, 1e3)]
    assert gaps[0] == pytest.approx(gaps[1]) and gaps[0] > 0


def test_leaves_too_large_to_split_are_reported(data):
    with pytest.warns(ct.CausalTransferWarning, match="No split was searched"):
        fit(data, policy=ct.Tree(min_leaf=5000))


def test_maximize_must_be_a_bool():
    with pytest.raises(ct.DataError, match="True or False"):
        ct.Tree().fit([[1.0]], [[0, 1]], maximize="False")

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from tests.support import assert_same, few_rows, fit, quietly, words


def draw(n_source, n_target, shift=0.0, treated=0.5):
    rng = np.random.default_rng(0)
    g = np.arange(n_source + n_target) < n_source
    x, a = rng.normal(shift * ~g), rng.random(len(g)) < treated
    return pd.DataFrame({"x": x, "g": g, "a": a, "y": x * a + rng.normal(size=len(g))})


@pytest.mark.parametrize("population", ["target", "entire"])
@pytest.mark.parametrize(
    ("n_source", "n_target", "clip"), [(200, 30_000, 0.01), (30_000, 200, 0.01), (300, 1_500, 0.2)]
)
def test_the_sizes_alone_trip_no_bound(n_source, n_target, clip, population):
    data = draw(n_source, n_target)
    res = fit(data, "y ~ x", clip=clip, population=population)
    assert_same(res, fit(data, "y ~ x", population=population))
    assert "as the sizes differ" in words(res) and "0 sampling scores" in words(res)


def test_a_large_target_keeps_the_bound_on_the_density_ratio():
    score = quietly(fit, draw(300, 30_000, 1.5), "y ~ x", clip=0.1).nuisance.sampling
    assert ((1 - score) / score / 100).max() == pytest.approx(9)


@few_rows
def test_a_bound_above_an_arms_share_gets_a_warning():
    with pytest.warns(
        ct.CausalTransferWarning, match=r"treated arm holds 2\..*% .* 10.00% or more"
    ):
        fit(draw(2_000, 500, treated=0.025), "y ~ x", clip=0.1)

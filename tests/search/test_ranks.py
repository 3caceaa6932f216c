import numpy as np
import pytest

from causaltransfer._search.encoding import rank_values
from causaltransfer._search.integers import at_least, at_most, whole_numbers

N = 6000
EXTREMES = [0.0, -0.0, 5e-324, -5e-324, 1.7e308, -1.7e308, np.nan]
COLUMNS = {
    "normal": lambda rng: rng.normal(size=N),
    "few": lambda rng: rng.integers(-3, 4, N) / 10,
    "few and one rare": lambda rng: np.where(np.arange(N) == 1, 0.5, rng.integers(0, 2, N)),
    "tied": lambda rng: rng.normal(size=N).round(2),
    "extremes": lambda rng: np.where(rng.random(N) < 0.5, rng.choice(EXTREMES, N), rng.random(N)),
    "last digits": lambda rng: 1e9 + rng.integers(0, 900, N) * np.spacing(1e9),
    "last digits and an outlier": lambda rng: np.append(1e9 + rng.random(N) * 1e-3, -1e9),
    "all missing": lambda rng: np.full(N, np.nan),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_ranks_match_numpy(name):
    x = COLUMNS[name](np.random.default_rng(0))
    distinct, expected = np.unique(x, return_inverse=True)
    ranks = np.empty(len(x), np.uint32)
    assert rank_values(x, ranks) == len(distinct)
    assert np.array_equal(ranks, expected)


@pytest.mark.parametrize("scale", [1e-300, 1.0, 1e290])
def test_whole_numbers_keep_the_values_and_cannot_overflow(scale):
    values = np.append(np.random.default_rng(0).normal(size=500), 1e12) * scale
    whole, unit = whole_numbers(values)
    assert sum(abs(int(w)) for w in whole) < 2**57
    assert np.abs(whole[:-1] * unit - values[:-1]).max() < 1e-4 * scale


def test_shares_are_read_as_the_decimals_that_were_typed():
    assert [at_least(k / 100, 100) for k in range(101)] == list(range(101))
    assert [at_most(k / 100, 100) for k in range(101)] == list(range(101))

"""The sandwich of every new model, against numerical derivatives of the whole analysis."""

import numpy as np
import pytest

from causaltransfer._estimator.shift import Shift
from causaltransfer._inference.query import Query, picks_of
from tests.incomplete.trials import trial
from tests.support import fit, quietly

SURV = {"formula": "Surv(time, died) ~ x + z", "horizon": 1}
RMST = SURV | {"measure": "rmst"}
ALL = {"formula": "Surv(lost_time, died) ~ x", "horizon": 1, "dropout": "x", "adjust": "w"}
FOLDS = {"folds": np.arange(300) % 3}
ODDS = Shift((1.0, 0.8), (0.5, -1.0), log_odds=True)


@pytest.mark.parametrize(
    ("options", "step", "shift"),
    [
        ({"formula": "lost ~ x", "dropout": "x + z"}, None, None),
        ({"formula": "lost ~ x", "dropout": "a + x", "normalize": True, **FOLDS}, None, None),
        ({"formula": "lost_binary ~ x", "dropout": "x", "adjust": "w", "clip": 0.45}, None, ODDS),
        ({"formula": "y ~ a * x + z", "adjust": "w", **FOLDS}, None, None),
        ({"formula": "time ~ x", "adjust": "w", "family": "gamma"}, None, None),
        (SURV, None, ODDS),
        (SURV | {"censoring": "a + x", "normalize": True}, 0.25, None),
        (RMST | {"outcome": "a * x", **FOLDS}, None, None),
        (RMST | {"clip": 0.45, "horizon": 1.5}, 0.2, None),
        (ALL | {"normalize": True}, 0.1, ODDS),
    ],
)
def test_influence_is_the_derivative_in_a_rows_weight(options, step, shift):
    data = trial(200, 100, step=step)
    picks, rows = picks_of((data.x > 0).to_numpy(), 2), (data.z > -1).to_numpy()
    queries = [Query(picks, "se", rows, shift), Query(picks, "direct"), Query(picks, "ipw")]

    def estimate(weights):
        table = data.assign(weight=weights)
        res = quietly(fit, table, weights="weight", population="entire", **options)
        return res._evaluator.estimate(queries, "sandwich")

    # One random direction tests all rows at once.
    direction = np.random.default_rng(0).normal(size=len(data))
    up, down = (estimate(data.weight * np.exp(h * direction)).values for h in (1e-6, -1e-6))
    expected = estimate(data.weight).influence @ direction / len(data)
    np.testing.assert_allclose((up - down) / 2e-6, expected, rtol=1e-5, atol=1e-8)

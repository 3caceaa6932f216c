"""A trial with every kind of incomplete record."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.support import fit

SURV = "Surv(time, died) ~ x + z"
HORIZON = 1.0


def trial(n_source=400, n_target=300, seed=0, arms=2, step=None):
    """`w` is a confounder that only the source has, `lost` is `y` with dropout, `gappy` is `z`.

    With `step`, times are rounded up to its multiples.
    """
    rng, n = np.random.default_rng(seed), n_source + n_target
    g = np.arange(n) < n_source
    x, z = rng.normal(0.3 * ~g, 1), rng.normal(size=n)
    w = 0.5 * x + rng.normal(size=n)
    a = (rng.random(n) < expit(0.3 * x + 0.4 * w)) * rng.integers(1, arms, n)
    mean = 0.5 * x - 0.3 * z + 0.4 * w - (a > 0) * (0.3 + 0.5 * x)
    y = mean + rng.normal(size=n)
    event = rng.exponential(1.5 * np.exp(-0.6 * mean))
    censoring = rng.exponential(2 * np.exp(-0.4 * x + 0.3 * (a > 0)))
    if step:
        event, censoring = np.ceil(event / step) * step, np.ceil(censoring / step) * step
    seen = rng.random(n) < expit(1.2 + 0.6 * x - 0.4 * (a > 0))
    time = np.minimum(event, censoring)
    study = {"w": w, "a": a, "y": y, "time": time, "died": event <= censoring}
    study |= {"lost": np.where(seen, y, np.nan), "lost_time": np.where(seen, time, np.nan)}
    study |= {"lost_binary": np.where(seen, y > 0, np.nan)}
    both = {"x": x, "z": z, "g": g * 1, "weight": rng.integers(1, 4, n), "site": np.arange(n) // 5}
    both["gappy"] = np.where(rng.random(n) < expit(x - 1.5), np.nan, z)
    both["kind"] = pd.Series(rng.choice(["p", "q", "r"], n)).mask(rng.random(n) < 0.15)
    return pd.DataFrame(
        both | {name: np.where(g, values, np.nan) for name, values in study.items()}
    )


def fit_survival(data, formula=SURV, **options):
    return fit(data, formula, **{"horizon": HORIZON} | options)

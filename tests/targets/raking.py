"""References that share no code with the package."""

import numpy as np
from scipy.optimize import root


def design(data):
    return np.column_stack([np.ones(len(data)), data.age / 50, data.x, data.sex == "male"])


def rake(X, base, means):
    """Weights base * exp(X b) under which the columns of X, an intercept first, have the means."""
    base = base / base.sum()
    found = root(lambda b: (base * np.exp(X @ b)) @ X - means, np.zeros(X.shape[1]), tol=1e-13)
    return base * np.exp(X @ found.x)


def jackknife(value, data, step=1e-3):
    """A row of each arm and the last, and n times an estimate's derivative in their weights."""
    rows = [*data.reset_index().groupby("a").head(1).index, len(data) - 1]
    slopes = []
    for row in rows:
        moved = np.arange(len(data)) == row
        up, down = (value(data.assign(w=1 + side * step * moved)).value for side in (1, -1))
        slopes.append(len(data) * (up - down) / (2 * step))
    return rows, slopes

"""The fully simulated designs."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from .._exceptions import check_count
from ._simulation import Simulation, assemble


def paper_simulation(
    n_source: int = 512,
    n_target: int = 2048,
    *,
    shift: float = 1.0,
    beta: float = 0.0,
    seed: int = 0,
) -> Simulation:
    """The simulation of Liu et al. (2025), with three correlated normal covariates.

    The target's covariance is twice the source's, so the weights have no finite variance: this is
    no design for studying coverage.

    Parameters
    ----------
    n_source, n_target : int
        The rows in each sample.
    shift : float
        How far the target's mean lies from the source's in each coordinate. It is 1 in the paper's
        table.
    beta : float
        Larger values lower the chance of treatment from one half.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.datasets.paper_simulation()
    <Simulation 'y ~ x1 + x2 + x3': 512 source, 2048 target>
    """
    from scipy.stats import multivariate_normal

    check_count("n_source", n_source, 1)
    check_count("n_target", n_target, 1)
    rng = np.random.default_rng(seed)
    mean = np.array([10.0, 3.0, 7.0])
    moved = mean + shift * np.array([-1.0, 1.0, -1.0])
    cov = 0.5 ** np.abs(np.subtract.outer(range(3), range(3)))
    source = np.arange(n_source + n_target) < n_source
    spread = rng.standard_normal((len(source), 3)) @ np.linalg.cholesky(cov).T
    x = np.where(source[:, None], mean + spread, moved + np.sqrt(2) * spread)
    t1, t2, t3 = (x * sum(np.abs(x) ** power for power in (0.1, 0.3, 0.5))).T
    means = 10 + 0.1 * t1 + 0.5 * t2 * t3, 15 + 0.4 * t1 * t2 + 0.7 * t3
    log_ratio = multivariate_normal.logpdf(x, mean, cov) - multivariate_normal.logpdf(
        x, moved, 2 * cov
    )
    sampling = expit(log_ratio + np.log(n_source / n_target))
    covariates = dict(zip(("x1", "x2", "x3"), x.T, strict=True))
    return assemble(covariates, source, means, expit(-beta * t2), sampling, rng)


def good_overlap(
    n_source: int = 1000,
    n_target: int = 2000,
    *,
    effect: float = 1.0,
    curvature: float = 0.0,
    seed: int = 0,
) -> Simulation:
    """A design with bounded weights, in which treatment helps some rows and harms others.

    x1, x2 and x3 are independent and lie in [-2, 2]. In the source they are uniform. In the target
    the density of x1 is tilted by exp(0.5 x1), and that of x2 by exp(-0.3 x2). Treatment has
    log-odds 0.3 x1 - 0.2 x3, so logistic models in x1 + x2 + x3 are right for both scores.

        mu0 = 1 + x1 + 0.5 x2 - 0.5 x3 + curvature * x1 ** 2
        mu1 = mu0 + effect * (-0.3 + 0.8 x1 - 0.4 x2) + curvature * x1 ** 2

    A linear outcome model is right when `curvature` is 0; otherwise it needs I(x1**2).

    Parameters
    ----------
    n_source, n_target : int
        The rows in each sample.
    effect, curvature : float
        The size of the effect, and of the square in the means above.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import causaltransfer as ct
    >>> list(ct.datasets.good_overlap(100, 200).data)
    ['x1', 'x2', 'x3', 'a', 'y', 'g']
    """
    check_count("n_source", n_source, 1)
    check_count("n_target", n_target, 0)
    rng = np.random.default_rng(seed)
    source = np.arange(n_source + n_target) < n_source
    x = rng.uniform(-2, 2, (len(source), 3))
    ratio = np.ones(len(source))
    for column, tilt in zip(x.T, (0.5, -0.3), strict=False):
        share = (column[~source] + 2) / 4
        column[~source] = np.log1p(share * np.expm1(4 * tilt)) / tilt - 2
        ratio *= np.exp(tilt * column) * 2 * tilt / np.sinh(2 * tilt)
    x1, x2, x3 = x.T
    bend = curvature * x1**2
    mu0 = 1 + x1 + 0.5 * x2 - 0.5 * x3 + bend
    mu1 = mu0 + effect * (-0.3 + 0.8 * x1 - 0.4 * x2) + bend
    sampling = n_source / (n_source + n_target * ratio)
    covariates = {"x1": x1, "x2": x2, "x3": x3}
    return assemble(covariates, source, (mu0, mu1), expit(0.3 * x1 - 0.2 * x3), sampling, rng)

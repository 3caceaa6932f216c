"""Communities and Crime: real covariates, and a treatment and outcome simulated on top of them."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd
from scipy.special import expit

from .._exceptions import DataError, check_count, listing
from ._crime_file import read_cached, read_file
from ._simulation import Simulation, assemble

_NEW_JERSEY = 34
_COVARIATES = (
    "PctPopUnderPov",
    "PctUnemployed",
    "PctBSorMore",
    "PctHousOwnOcc",
    "PctVacantBoarded",
    "PopDens",
)


def load_communities_crime(path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Redmond's Communities and Crime data (UCI, doi:10.24432/C53W3X): 1,994 rows, 128 columns.

    Parameters
    ----------
    path : str or path, optional
        UCI's `communities.data`, or a CSV file of the same columns with a header. Without it the
        file is downloaded once, into the folder that CAUSALTRANSFER_CACHE names, or else into
        `causaltransfer` under XDG_CACHE_HOME or `~/.cache`.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import causaltransfer as ct
    >>> ct.datasets.load_communities_crime("communities.data").shape  # doctest: +SKIP
    (1994, 128)
    """
    return read_cached() if path is None else read_file(path)


def crime_simulation(path: str | os.PathLike[str] | None = None, *, seed: int = 0) -> Simulation:
    """New Jersey's communities as the source and all others as the target, with a made-up outcome.

    The paper simulates its treatment and outcomes in an appendix that is not available. This
    design is our own, so its numbers are not comparable with the paper's, and it says nothing
    about crime. With p, u, e, o, b and d for PctPopUnderPov, PctUnemployed, PctBSorMore,
    PctHousOwnOcc, PctVacantBoarded and PopDens, which UCI scales to [0, 1]:

        mu0 = 50 - 10 p - 6 u + 8 e + 4 o - 6 p d
        mu1 = mu0 - 0.5 + 12 p (1 - p) + 4 b - 5 d - 4 e o

    Treatment has log-odds u - o + 0.3, and the error is standard normal. The covariates are real,
    so the true sampling score is unknown and is given as NaN.

    Parameters
    ----------
    path : str or path, optional
        As in `load_communities_crime`.
    seed : int
        It draws the treatment and the error.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> import causaltransfer as ct
    >>> len(ct.datasets.crime_simulation("communities.data").data)  # doctest: +SKIP
    1994
    """
    return simulate_on(load_communities_crime(path), seed)


def simulate_on(communities: pd.DataFrame, seed: int) -> Simulation:
    """`crime_simulation` on a table that is already loaded."""
    check_count("seed", seed, 0)
    covariates = {name: communities[name].to_numpy(np.float64) for name in _COVARIATES}
    if outside := [name for name, x in covariates.items() if not ((x >= 0) & (x <= 1)).all()]:
        raise DataError(
            f"{listing(outside)} must be complete and lie in [0, 1]. Use UCI's normalized file, "
            "communities.data, unchanged."
        )
    source = communities["state"].to_numpy() == _NEW_JERSEY
    if source.all() or not source.any():
        raise DataError(
            f"The file must have rows of New Jersey (state {_NEW_JERSEY}) and of other states. "
            "Use the whole of it."
        )
    p, u, e, o, b, d = covariates.values()
    mu0 = 50 - 10 * p - 6 * u + 8 * e + 4 * o - 6 * p * d
    mu1 = mu0 - 0.5 + 12 * p * (1 - p) + 4 * b - 5 * d - 4 * e * o
    unknown = np.full(len(source), np.nan)
    rng = np.random.default_rng(seed)
    return assemble(covariates, source, (mu0, mu1), expit(u - o + 0.3), unknown, rng)

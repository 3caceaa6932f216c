"""Simulated data together with the truth behind it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._exceptions import DataError, check_choice
from .._policies.policy import Policy
from .._policies.problem import finite_array
from .._types import Bools, Floats, PopulationName


@dataclass(frozen=True, repr=False)
class Simulation:
    """A stacked table for `transport(sim.formula, sim.data, treat="a", source="g")`.

    Attributes
    ----------
    data : DataFrame
        The covariates, `a`, `y` and `g`. Treatment and outcome are missing in target rows.
    truth : DataFrame
        For the same rows: the potential outcomes `y0` and `y1`, their means `mu0` and `mu1`, the
        true `propensity` and `sampling` scores, and the `oracle` decision.
    formula : str
        The outcome on the covariates, each entering linearly.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> sim = ct.datasets.good_overlap()
    >>> len(sim.data), len(sim.truth), sim.formula
    (3000, 3000, 'y ~ x1 + x2 + x3')
    """

    data: pd.DataFrame
    truth: pd.DataFrame
    formula: str

    def __repr__(self) -> str:
        source = int(self.data["g"].sum())
        return f"<Simulation {self.formula!r}: {source} source, {len(self.data) - source} target>"

    def value(self, rule: Policy | ArrayLike, population: PopulationName = "target") -> float:
        """The true mean outcome of these rows of the population under a rule.

        Parameters
        ----------
        rule : Policy, number or array
            A fitted policy, 0 or 1, or one value in [0, 1] for each row.
        population : {"target", "entire", "source"}
            The rows to average over.

        Returns
        -------
        float

        Examples
        --------
        >>> import causaltransfer as ct
        >>> sim = ct.datasets.good_overlap()
        >>> sim.value(sim.truth["oracle"]) > sim.value(1) > sim.value(0)
        True
        """
        check_choice("population", population, ("target", "entire", "source"))
        rows = self.data["g"].to_numpy() != {"target": 1, "source": 0, "entire": -1}[population]
        if not rows.any():
            raise DataError(f"The simulation has no {population} rows. Choose another population.")
        treat = self._decisions(rule)
        return float((treat * self.truth["mu1"] + (1 - treat) * self.truth["mu0"])[rows].mean())

    def bias(self, rule: Policy | ArrayLike, nuisance: pd.DataFrame) -> float:
        """The bias of the SE estimate of a rule's target value, by the paper's Proposition 2.

        Parameters
        ----------
        rule : Policy, number or array
            A fitted policy, 0 or 1, or one value in [0, 1] for each row.
        nuisance : DataFrame
            The fitted `mu0`, `mu1`, `propensity` and `sampling` of every row, as in
            `TransportResults.nuisance`. They are held fixed.

        Returns
        -------
        float
            Its sign is that of estimate minus truth.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> sim = ct.datasets.good_overlap()
        >>> abs(sim.bias(1, sim.truth.assign(mu1=0))) < 1e-12  # Right scores mend a wrong mean.
        True
        """
        names = ["mu0", "mu1", "propensity", "sampling"]
        shape = (len(self.data), len(names))
        mu0, mu1, e_hat, s_hat = finite_array(nuisance.reindex(columns=names), "nuisance", shape).T
        e, s = self.truth["propensity"], self.truth["sampling"]
        if s.isna().any():
            raise DataError("These covariates are real, so the true sampling score is not known.")
        treat, reach = self._decisions(rule), s * (1 - s_hat) / s_hat
        treated = treat * (self.truth["mu1"] - mu1) * (reach * e / e_hat - (1 - s))
        control = (
            (1 - treat) * (self.truth["mu0"] - mu0) * (reach * (1 - e) / (1 - e_hat) - (1 - s))
        )
        return float((treated + control).mean() / (1 - self.data["g"].mean()))

    def _decisions(self, rule: Policy | ArrayLike) -> Floats:
        if isinstance(rule, Policy):
            return rule.predict(self.data)
        return finite_array(rule, "rule", (len(self.data),) if np.ndim(rule) else ())


def assemble(
    covariates: Mapping[str, Floats],
    source: Bools,
    means: tuple[Floats, Floats],
    propensity: Floats,
    sampling: Floats,
    rng: np.random.Generator,
) -> Simulation:
    """Draw the treatment and one standard normal error a row, and hide both in the target."""
    n = len(source)
    treated = rng.random(n) < propensity
    noise = rng.standard_normal(n)
    y0, y1 = means[0] + noise, means[1] + noise
    observed = {
        "a": np.where(source, treated, np.nan),
        "y": np.where(source, np.where(treated, y1, y0), np.nan),
        "g": source.astype(np.int64),
    }
    truth = {
        "y0": y0,
        "y1": y1,
        "mu0": means[0],
        "mu1": means[1],
        "propensity": propensity,
        "sampling": sampling,
        "oracle": (means[1] >= means[0]).astype(np.int64),
    }
    formula = "y ~ " + " + ".join(covariates)
    return Simulation(pd.DataFrame({**covariates, **observed}), pd.DataFrame(truth), formula)

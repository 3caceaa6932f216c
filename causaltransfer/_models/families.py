"""Generalized linear families. The two usual ones are built in; the rest are statsmodels'."""

from __future__ import annotations

from typing import Any, get_args

import numpy as np
from scipy.special import expit

from .._exceptions import DataError, check_choice
from .._types import FamilyName, Floats

_NAMED = get_args(FamilyName)


class Family:
    """The linear model, and the interface of the others. `eta` is the linear predictor."""

    name = "linear"
    link = "Identity"

    def mean(self, eta: Floats) -> Floats:
        return eta

    def slope(self, eta: Floats) -> Floats:
        """The derivative of the mean."""
        return np.ones_like(eta)

    def working(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Each row's score in `eta`, and its expected information."""
        return y - eta, np.ones_like(eta)

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        """Each row's observed information, which a sandwich needs when the model is wrong."""
        return self.working(eta, y)[1]

    def deviance(self, eta: Floats, y: Floats) -> Floats:
        return (y - eta) ** 2

    def start(self, y: Floats, weights: Floats) -> Floats | None:
        """A linear predictor to start from, where zero will not do."""
        return None

    def statsmodels(self) -> Any:
        return _families().Gaussian()


class Binomial(Family):
    name = "logistic"
    link = "Logit"

    def mean(self, eta: Floats) -> Floats:
        return expit(eta)

    def slope(self, eta: Floats) -> Floats:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    def working(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        mean = 0.5 + 0.5 * np.tanh(0.5 * eta)  # several times faster than expit
        return y - mean, mean * (1 - mean)

    def deviance(self, eta: Floats, y: Floats) -> Floats:
        return 2 * (np.maximum(eta, 0) + np.log1p(np.exp(-np.abs(eta))) - y * eta)

    def statsmodels(self) -> Any:
        return _families().Binomial()


class Wrapped(Family):
    """Any family of statsmodels."""

    def __init__(self, family: Any) -> None:
        self.family = family
        self.link = type(family.link).__name__
        self.name = f"{type(family).__name__} ({self.link.lower()} link)"

    def mean(self, eta: Floats) -> Floats:
        return self.family.link.inverse(eta)

    def slope(self, eta: Floats) -> Floats:
        return self.family.link.inverse_deriv(eta)

    def working(self, eta: Floats, y: Floats) -> tuple[Floats, Floats]:
        mean, slope = self.mean(eta), self.slope(eta)
        ratio = slope / np.maximum(self.family.variance(mean), np.finfo(float).tiny)
        return (y - mean) * ratio, slope * ratio

    def curvature(self, eta: Floats, y: Floats) -> Floats:
        step = 1e-6 * (np.abs(eta) + np.abs(eta).mean())
        return (self.working(eta - step, y)[0] - self.working(eta + step, y)[0]) / (2 * step)

    def deviance(self, eta: Floats, y: Floats) -> Floats:
        return self.family.resid_dev(y, self.mean(eta)) ** 2

    def start(self, y: Floats, weights: Floats) -> Floats:
        level = np.average(self.family.starting_mu(y), weights=weights)
        return np.full(len(y), self.family.link(level or 1e-10))

    def statsmodels(self) -> Any:
        return self.family


def resolve_family(family: Any, outcome: Floats, binary: bool) -> Family:
    """The family that an argument names, checked against the source's outcomes."""
    if isinstance(family, str):
        check_choice("family", family.lower(), _NAMED)
        if family.lower() == "auto":
            return Binomial() if binary else Family()
        family = getattr(_families(), family.title())
        if family is _families().Gamma:
            family = family(_families().links.Log())
    if isinstance(family, type) and issubclass(family, _families().Family):
        family = family()
    if not isinstance(family, _families().Family):
        raise DataError(f"family must be a statsmodels family or one of {', '.join(_NAMED)}.")
    kind, link = type(family).__name__, type(family.link).__name__
    low, high = outcome.min(), outcome.max()
    impossible = {
        "Binomial": low < 0 or high > 1,
        "Gamma": low <= 0,
        "InverseGaussian": low <= 0,
        "Gaussian": False,
    }
    if impossible.get(kind, low < 0):
        raise DataError(
            f"The outcome runs from {low:g} to {high:g}, which the {kind} family does not allow. "
            "Choose another family."
        )
    built_in = {("Gaussian", "Identity"): Family, ("Binomial", "Logit"): Binomial}
    return built_in[kind, link]() if (kind, link) in built_in else Wrapped(family)


def _families() -> Any:
    from statsmodels.genmod import families

    return families

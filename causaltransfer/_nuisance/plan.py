"""Which nuisances an analysis has, and which model or known values stand behind each."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._arguments import Arguments, is_known
from .._data.formula.terms import Terms
from .._data.sample import Sample
from .._errors import DataError
from .balancing import make_tilts, needs_sampling_score
from .models.base import Model
from .models.choice import choose_model
from .models.families import Family
from .records.base import Nuisance
from .records.known import known_chance, known_propensity
from .records.outcome import OutcomeMeans
from .records.scores import Propensity, SamplingScore
from .study import OutcomePlanner, design_of


@dataclass(frozen=True)
class Plan:
    nuisances: Mapping[str, Nuisance]
    """By name, in the order in which they are fitted."""
    clip: float | None

    @property
    def outcome(self) -> OutcomeMeans:
        found = self.nuisances["outcome"]
        assert isinstance(found, OutcomeMeans)
        return found

    @property
    def population_means(self) -> OutcomeMeans:
        """The mean outcome given what the target records, which a plug-in rule follows."""
        found = self.nuisances.get("adjust", self.outcome)
        assert isinstance(found, OutcomeMeans)
        return found

    @property
    def is_tilted(self) -> bool:
        """Whether each arm's weights are tilted to match the population exactly."""
        return "tilt" in self.nuisances

    def used_by(self, estimator: str) -> list[Nuisance]:
        return [each for each in self.nuisances.values() if estimator in each.estimators]

    def has_learner(self, estimator: str = "se") -> bool:
        """Whether an estimator uses any model but a formula. SE uses all nuisances."""
        return any(each.is_learner for each in self.used_by(estimator))


class ModelMaker:
    """Pairs a nuisance's terms with the model that its argument asks for."""

    def __init__(self, sample: Sample, terms: Mapping[str, Terms], arguments: Arguments) -> None:
        self.sample, self.terms, self.arguments = sample, terms, arguments
        # Several nuisances often share their terms.
        self.design = functools.cache(lambda terms: design_of(sample, terms, arguments.engine))

    def model(self, name: str, response: Family | int) -> Model:
        """`response` is the family of a mean, or else the number of classes."""
        choice, design = getattr(self.arguments, name), self.design(self.terms[name])
        sample = self.sample.with_confounders
        return choose_model(name, choice, design, response, sample, self.arguments.seed)


def make_plan(sample: Sample, terms: Mapping[str, Terms], arguments: Arguments) -> Plan:
    maker = ModelMaker(sample, terms, arguments)
    nuisances = OutcomePlanner(sample, terms, arguments, maker.design).nuisances()
    nuisances.append(_propensity(maker))
    if needs_sampling_score(sample, arguments):
        nuisances.append(_sampling(maker))
    nuisances += make_tilts(sample, arguments, terms["sampling"], maker.design)
    return Plan({each.name: each for each in nuisances}, arguments.clip)


def _propensity(maker: ModelMaker) -> Nuisance:
    sample, choice, clip = maker.sample, maker.arguments.propensity, maker.arguments.clip
    if clip is not None and clip >= 1 / len(sample.arms):
        raise DataError(
            f"clip={clip:g} is too high for {len(sample.arms)} arms, whose chances cannot all be "
            f"above it. Use a value below {1 / len(sample.arms):.3g}."
        )
    known = known_propensity(sample, choice) if is_known(choice) else None
    model = maker.model("propensity", len(sample.arms)) if known is None else None
    label = "Propensity model"
    return Propensity("propensity", label, sample, sample.source, sample.arm, model, known)


def _sampling(maker: ModelMaker) -> Nuisance:
    sample, choice, known = maker.sample, maker.arguments.sampling, None
    if sample.population == "source":
        known = np.ones(sample.n)
    elif is_known(choice):
        known = known_chance(sample, "sampling", choice)
    model = maker.model("sampling", 2) if known is None else None
    everyone, response = np.ones(sample.n, dtype=bool), sample.source.astype(np.int8)
    return SamplingScore("sampling", "Sampling model", sample, everyone, response, model, known)

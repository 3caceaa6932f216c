"""The nuisances that an outcome needs: its means, and the chances that it becomes known."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._arguments import Arguments, is_known, is_side
from .._data.arms import treatment_column
from .._data.formula.design import Design, build_design
from .._data.formula.terms import Terms
from .._data.sample import Sample
from .._data.survival import Survival
from .._errors import DataError
from .models.auto import AutoModel
from .models.base import Model
from .models.choice import choose_model
from .models.families import Binomial, Family, resolve_family
from .models.formula import FormulaModel
from .records.adjusted import AveragedMeans
from .records.base import Nuisance
from .records.censoring import Censoring
from .records.dropout import Dropout
from .records.events import Events
from .records.outcome import OutcomeMeans
from .survival.cox import CoxModel
from .survival.curves import just_before
from .survival.learners import survival_learner


def design_of(sample: Sample, terms: Terms, engine: str) -> Design:
    """Terms on the sample's rows. Those that only the source records are zero in the target."""
    arms, table, arm = sample.arms, sample.table, sample.arm
    if in_part := sample.needs_source(terms.columns):
        table = sample.with_confounders.table[sample.source].reset_index(drop=True)
        arm = arm[sample.source]
    under_arms = []
    if arms.column in terms.columns:
        table, *under_arms = (
            table.assign(**{arms.column: treatment_column(each, arms.policy_labels)})
            for each in (arm, *(np.full(len(arm), a) for a in range(len(arms))))
        )
    design = build_design(terms.with_arm_codes(arms.column, arms.labels), table, engine, under_arms)
    if not in_part:
        return design
    matrices = np.zeros((len(design.matrices), sample.n, len(design.names)))
    matrices[:, sample.source] = design.matrices
    return replace(design, stored=tuple(matrices))


@dataclass(frozen=True)
class OutcomePlanner:
    sample: Sample
    terms: Mapping[str, Terms]
    arguments: Arguments
    design: Callable[[Terms], Design]

    def nuisances(self) -> list[Nuisance]:
        """The outcome's first. One that rests on another comes after it."""
        outcome = self.sample.outcome
        means = self._events(outcome) if isinstance(outcome, Survival) else self._means()
        found: list[Nuisance] = [means]
        if "adjust" in self.terms:
            found.append(self._averaged(means))
        if isinstance(means, Events):
            found.append(means.censoring)
        if "dropout" in self.terms and not outcome.seen[self.sample.source].all():
            source, model = self.sample.source, self._model("dropout", 2)
            found.append(
                Dropout("dropout", "Dropout model", self.sample, source, outcome.seen, model)
            )
        return found

    def _model(self, name: str, response: Family | int) -> Model:
        choice, design = getattr(self.arguments, name), self.design(self.terms[name])
        if is_known(choice):
            raise DataError(
                f'{name} must be a right-hand side, a scikit-learn estimator or "auto".'
            )
        sample = self.sample.with_confounders
        return choose_model(name, choice, design, response, sample, self.arguments.seed)

    def _means(self) -> OutcomeMeans:
        sample, outcome = self.sample, self.sample.outcome
        family = resolve_family(self.arguments.family, outcome.values[outcome.seen], outcome.binary)
        model = self._model("outcome", family)
        return OutcomeMeans("outcome", "Outcome model", sample, outcome.seen, outcome.values, model)

    def _curves(self, name: str) -> Model:
        choice, terms, sample = getattr(self.arguments, name), self.terms[name], self.sample
        open_ended = name == "censoring"
        if choice is None or is_side(choice):  # the baseline is an intercept, written or not
            return CoxModel(
                self.design(Terms(tuple(dict.fromkeys([(), *terms.products])))), open_ended
            )
        design = self.design(terms)
        return survival_learner(choice, name, design, sample, self.arguments.seed, open_ended)

    def _events(self, outcome: Survival) -> Events:
        sample, rows, model = self.sample, outcome.seen, self._curves("censoring")
        # At a tied time events come first, so those rows are no longer at risk of censoring.
        time = np.where(outcome.event, just_before(outcome.time), outcome.time)
        response = np.column_stack([time, ~outcome.event])
        censoring = Censoring("censoring", "Censoring model", sample, rows, response, model)
        model, response = self._curves("outcome"), np.column_stack([outcome.time, outcome.event])
        clip = self.arguments.clip
        return Events(
            "outcome", "Event model", sample, rows, response, model, censoring=censoring, clip=clip
        )

    def _averaged(self, inner: OutcomeMeans) -> AveragedMeans:
        sample, design = self.sample, self.design(self.terms["adjust"])
        model: Model = FormulaModel(design, _averaging_family(inner))
        if inner.is_learner:
            model = AutoModel(design, 0, self.arguments.seed)
        response, label = np.zeros((sample.n, len(sample.arms))), "Averaged outcome"
        return AveragedMeans("adjust", label, sample, sample.source, response, model, inner=inner)


def _averaging_family(inner: OutcomeMeans) -> Family:
    """One that keeps chances as chances, and a log link, under which averaging is often exact."""
    if isinstance(inner, Events):
        return Binomial() if inner.outcome.is_probability else Family()
    link = inner.model.family.link if isinstance(inner.model, FormulaModel) else "Identity"
    if link == "Log":
        return resolve_family("poisson", np.ones(1), False)
    return Binomial() if link in ("Logit", "Probit", "CLogLog", "LogLog") else Family()

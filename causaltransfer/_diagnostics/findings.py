"""All that one analysis found. Each part is worked out once, when it is first needed."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.sample import Sample
from .._inference.decision import Decision
from .._inference.estimate import Estimates
from .._inference.evaluator import Evaluator
from .._inference.ratios import estimate_ratios
from .._inference.terms import TermsByName, main_terms, queries_of
from .._nuisance.performance import performance
from .._types import Floats
from . import groups
from .bound import generalization_bound
from .overlap import Overlap
from .rivals import Advice, advise
from .robustness import LEVEL, Robustness, check_robustness


@dataclass(frozen=True, eq=False)
class Findings:
    evaluator: Evaluator
    decision: Decision | None
    terms: TermsByName
    estimates: Estimates
    robust: Estimates | None
    """The same terms with robust errors, where they have any."""
    overlap: Overlap
    balance: pd.DataFrame
    cautions: tuple[str, ...]
    """The warnings about the rows and the models."""
    notes: tuple[str, ...]
    """Those, and all else that a reader should know."""
    _ratios: dict[float, pd.DataFrame] = field(default_factory=dict)

    @property
    def sample(self) -> Sample:
        return self.evaluator.sample

    @cached_property
    def robustness(self) -> Robustness:
        return check_robustness(self.evaluator, self.decision, self.overlap, errors=False)

    @property
    def failed_checks(self) -> list[str]:
        """Any of "outcome" and "weights"."""
        return [name for name, p in self.robustness.tests["pvalue"].items() if p < LEVEL]

    @property
    def discredited(self) -> bool:
        """Whether no estimate is left to rest on."""
        return bool(self.overlap.concerns) or len(self.failed_checks) > 1

    def advice(self, alpha: float) -> Advice:
        return advise(self.sample, self.decision, self.terms, self._trusted, alpha)

    @cached_property
    def _trusted(self) -> list[Estimates]:
        """Once a check fails, only SE is left, with an error that needs one side alone right."""
        evaluator = self.evaluator
        if evaluator.estimator == "se" or not self.failed_checks:
            return [self.estimates] if self.robust is None else [self.estimates, self.robust]
        queries = queries_of(main_terms(self.sample.arms, self.decision, "se"))
        kinds = dict.fromkeys([evaluator.error_type("se"), "robust"])
        return [evaluator.estimate(queries, kind, quiet=True) for kind in kinds]

    def ratios(self, alpha: float) -> pd.DataFrame:
        if alpha not in self._ratios:
            self._ratios[alpha] = estimate_ratios(self.evaluator, alpha)
        return self._ratios[alpha]

    @cached_property
    def performance(self) -> pd.DataFrame | None:
        """Only under cross-fitting, since a model's fit to its own rows says little."""
        plan, fits = self.evaluator.plan, self.evaluator.fits
        return None if fits[0].folds is None else performance(plan, fits)

    @cached_property
    def leaves(self) -> pd.DataFrame:
        """Each leaf's share, source rows by arm and, as `treat`, its arm."""
        assert self.decision is not None
        rows, arms = groups.leaves(self.sample, self.decision)
        return groups.group_sizes(self.sample, rows).assign(treat=arms)

    @cached_property
    def in_sample(self) -> tuple[float, Floats]:
        """The policy's value on the rows that it was learned from, and each arm's."""
        assert self.decision is not None
        rewards = self.evaluator.reward_table() / self.sample.mass.sum()
        return float(np.einsum("ij,ij->", rewards, self.decision.picks)), rewards.sum(axis=0)

    @cached_property
    def bound(self) -> float:
        return generalization_bound(self.evaluator, self.decision, eta=0.05)

"""What every population offers, and the three that are made of the user's own rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._data.model_terms import ModelTerms
from .._data.observations import Observations
from .._data.tables import Description
from .._exceptions import DataError
from .._fitting.cross_fitting import Fit, Plan
from .._fitting.nuisance import Derivatives, Predictions
from .._notes import Note
from .._types import Bools, Floats
from .balancing import Balancing
from .weighting import InverseOdds, Weighting


@dataclass(frozen=True)
class PublishedFigures:
    """The column of Table 1 for a population that has no rows to describe."""

    size: float
    figures: pd.DataFrame
    """By the label of a row of the table: `mean`, `sd` and `count`."""
    note: str
    matched: Mapping[str, Sequence[Floats]]
    """By column, functions of it whose mean in the population is 0. They are 0 in its gaps."""

    def implied_mean(self, column: str, values: Floats) -> float:
        """The mean of some function of a column, or NaN if the figures leave it open.

        It is settled where the function is a constant plus a combination of those matched.
        """
        present = ~np.isnan(values)
        if column not in self.matched or not present.any():
            return np.nan
        scaled = [z[present] / np.abs(z).max() for z in self.matched[column]]
        design, origin = np.column_stack([np.ones(present.sum()), *scaled]), values[present][0]
        coef = np.linalg.lstsq(design, gaps := values[present] - origin, rcond=None)[0]
        settled = np.abs(gaps - design @ coef).max() <= 1e-9 * np.abs(gaps).max()
        return float(f"{origin + coef[0]:.13g}") if settled else np.nan


@dataclass(frozen=True, eq=False)
class Population(Description):
    """A weighted set of the sample's rows. The defaults are those of a target."""

    name: ClassVar[str] = "target"
    words: ClassVar[str] = "the target"
    share_word: ClassVar[str] = "target"
    """After "of", at the head of a column of shares."""
    valued_sample: ClassVar[str] = "target"
    """Whose rows make it up: "target", "source", or "entire" for both."""
    includes_source: ClassVar[bool] = False
    """Whether the source's people are members in their own right."""
    is_transported: ClassVar[bool] = True
    """Whether any member is outside the source."""
    has_known_range: ClassVar[bool] = True
    """Whether its rows show how far its covariates reach."""
    assumptions: ClassVar[tuple[str, ...]] = ("each arm has the same mean outcome in both samples",)
    doubt: ClassVar[str | None] = None
    """A reason for doubt that the data cannot raise, beyond those of any transport."""

    mass: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True)
    """(n,) each row's weight in the population. `on` sets it."""
    notes: tuple[Note, ...] = field(default=(), kw_only=True)

    def with_terms(self, terms: ModelTerms) -> ModelTerms:
        """The models' terms, with any that it dictates."""
        return terms

    def excluded(self, frame: pd.DataFrame, complete: Bools) -> tuple[Bools, list[Note]]:
        """The user's rows that are unlike any member and must be left out, and notes on those."""
        return np.zeros_like(complete), []

    def on(self, sample: Observations) -> Self:
        """The same with its `mass`, once the rows are fixed."""
        return replace(self, mass=sample.weights * sample.valued)

    def weighting(self, arguments: Arguments) -> Weighting:
        """Balancing follows any `mass`. Inverse odds lead only to the user's own samples."""
        return Balancing(self)

    def fitted_mass(self, sample: Observations, predictions: Predictions) -> Floats:
        """`mass` under one fit. They differ, as in a bootstrap draw, where it is estimated."""
        return self.mass

    def figure_derivatives(
        self, plan: Plan, fit: Fit, derivatives: Callable[[], Derivatives]
    ) -> dict[str, Floats]:
        """By name, the derivatives of k estimates in each outside figure that it rests on."""
        return {}

    def figure_covariance(self, derivatives: Mapping[str, Floats], k: int) -> Floats:
        """(k, k) what the sampling error of those figures adds to the estimates' covariance."""
        return np.zeros((k, k))

    def target_of(self, sample: Observations, study: Bools) -> tuple[Bools | Description, str]:
        """`target` and `population` for an analysis that has one study's rows as its source."""
        raise DataError(f"by_study cannot carry single studies to {self.words}. Fit each alone.")

    def size(self, sample: Observations) -> int | str:
        """The target's number of rows, or a word for what stands in their place."""
        return int((~sample.source).sum())

    def setting(self, sample: Observations) -> str:
        """The summary's line on the target. It is empty where there is none."""
        size = (~sample.source).sum()
        return f"{size:,} rows{sample.design.words('target')}" if size else ""

    @property
    def methods(self) -> list[str]:
        """Sentences of its own for a paragraph of methods."""
        return []

    @property
    def published_figures(self) -> PublishedFigures | None:
        return None

    def policy_notes(self, columns: Sequence[str]) -> list[Note]:
        """What a reader should know of a policy that reads these columns."""
        return []


class TargetRows(Population):
    """The target's own rows: the population of Liu et al. (2025)."""

    def weighting(self, arguments: Arguments) -> Weighting:
        return Balancing(self) if arguments.weighting == "balance" else InverseOdds(self)

    def target_of(self, sample: Observations, study: Bools) -> tuple[Bools | Description, str]:
        # A population that holds the study itself has the rest of its rows as the study's target.
        return sample.valued & ~study, "entire" if self.includes_source else "target"


class Entire(TargetRows):
    """Both samples together."""

    name = valued_sample = "entire"
    words = "the entire population"
    share_word = "all"
    includes_source = True


class Source(Entire):
    """The study's own people, to whom nothing needs transporting."""

    name = valued_sample = share_word = "source"
    words = "the source"
    is_transported = False
    assumptions = ()

"""A target known by its published margins, for which the tilted source stands.

This is matching-adjusted indirect comparison (Signorovitch et al., 2010). Each entry becomes a
column z whose mean in the target is zero:

    a mean      x - mean                    a median    1{x > median} - 1/2
    an sd       (x - mean)**2 - sd**2       a share     1{x = level} - share
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from .._arguments import Arguments
from .._data.columns import as_factor, clean_column, is_factor, level_label, look_alikes
from .._data.formula.expressions import Expression
from .._data.formula.matrices import build_design
from .._data.formula.parsing import Terms
from .._data.model_terms import ModelTerms
from .._data.observations import Observations
from .._data.tables import Description
from .._exceptions import DataError, listing, suggest
from .._fitting.cross_fitting import Fit, Plan
from .._fitting.maker import ModelMaker
from .._fitting.nuisance import Derivatives, Nuisance, Part, Predictions
from .._models.base import Fitted, Parametric
from .._models.tilting import FittedTilt, TiltModel, out_of_reach, solve_tilt
from .._notes import Note, Severity
from .._types import Bools, Floats, Ints
from .balancing import ArmTilts, Balancing, Tilt
from .margins import ROUNDING, Margins, entry_name
from .population import Population, PublishedFigures, Source
from .weighting import MASS, Weighting

_MOST_TIED = 0.05


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    """As the user wrote it, with its value."""
    column: str
    z: Floats
    """0 in a row that lacks the column, so that the entry describes the rows that have it."""


@dataclass(frozen=True, eq=False)
class PublishedTarget(Population):
    valued_sample = "source"
    has_known_range = False
    assumptions = (
        *Population.assumptions,
        "the target differs from the source through the published margins alone",
    )
    doubt = "The target may differ in what was not published, or respond differently."

    margins: Margins
    entries: tuple[Entry, ...] = ()

    def with_terms(self, terms: ModelTerms) -> ModelTerms:
        """The same terms, with the columns of the margins as those of the sampling model."""
        barred = {terms.treat, *(terms.response.columns if terms.response.is_column else ())}
        if wrong := [name for name in self.margins.columns if name in barred]:
            raise DataError(
                f"The margins hold {listing(wrong)}, but only covariates can be matched, and not "
                "the outcome or the treatment. Remove that entry."
            )
        if wrong := [name for name in self.margins.columns if name in terms.source_only]:
            raise DataError(
                f"The margins hold {listing(wrong)}, which adjust= says that only the source "
                "records. Move it from adjust= to the formula."
            )
        matched = Terms(((), *((Expression.column(name),) for name in self.margins.columns)))
        return replace(terms, sides=terms.sides | {"sampling": matched})

    def excluded(self, frame: pd.DataFrame, complete: Bools) -> tuple[Bools, list[Note]]:
        absent, reasons, notes = np.zeros_like(complete), [], []
        for name in self.margins.columns if complete.any() else ():
            rows = _absent_rows(self.margins, frame[name][complete])
            absent[complete] |= rows
            reasons += [name] if rows.any() else []
            if name in self.margins.shares:
                notes += _absent_level_notes(self.margins, frame[name][complete])
        text = (
            f"{absent.sum():,} source rows were left out, since by its margins for "
            f"{listing(reasons)} the target has no one like them."
        )
        return absent, [Note("absent_rows", text, Severity.REMARK), *notes] if reasons else notes

    def on(self, sample: Observations) -> Self:
        """Tilt the survey weights to the margins, or name the entry that is out of reach."""
        margins, frame, weights = self.margins, sample.frame, sample.weights
        entries = (*_moment_entries(margins, frame), *_share_entries(margins, frame))
        entries = tuple(each for each in entries if each.z.any())
        z = np.array([each.z / np.sqrt(np.mean(each.z**2)) for each in entries]).T
        z = z.reshape(sample.n, len(entries))
        if (tilting := solve_tilt(z, weights)) is None:
            raise _unreachable("the source", [entries[j].name for j in out_of_reach(z, weights)])
        mass = weights * np.exp(z @ tilting.coef + tilting.level) * sample.n
        notes = [*_tie_cautions(margins, frame, mass), _assumption(margins, list(sample.table))]
        notes += _rounding_notes(margins, frame)
        return replace(self, entries=entries, mass=mass, notes=tuple(notes))

    def weighting(self, arguments: Arguments) -> Weighting:
        return MarginBalancing(self)

    def fitted_mass(self, sample: Observations, predictions: Predictions) -> Floats:
        return sample.weights * predictions[MASS]

    def figure_derivatives(
        self, plan: Plan, fit: Fit, derivatives: Callable[[], Derivatives]
    ) -> dict[str, Floats]:
        """By entry, in the target's mean of its z. Exact margins need none."""
        if self.margins.n is None:
            return {}
        # The margins move the population, and through it each arm's tilt.
        found, arms = derivatives(), plan.nuisances[Balancing.name].given(fit.predictions)
        for part in fit.parts_of(arms.name):
            arms.influence(cast(Parametric, fit.parts[part]), part, None, found)
        population, part = plan.nuisances[MASS], Part(MASS, None, None)
        tilt = cast(FittedTilt, fit.parts[part])
        gradient = population.whole_gradient(cast(Parametric, tilt), part, None, found)
        _, *coef = population.require_model().design.basis.transform @ tilt.regress(gradient)[1].T
        return {entry.name: each for entry, each in zip(self.entries, coef, strict=True)}

    def figure_covariance(self, derivatives: Mapping[str, Floats], k: int) -> Floats:
        """D Cov(z) D' / n, by the delta method, for margins that are the means of n people.

        The spread of the target's people is not published, so the weighted source's stands for it.
        """
        moves = np.zeros((k, len(self.mass)))
        for entry in (each for each in self.entries if each.name in derivatives):
            moves += np.outer(derivatives[entry.name], entry.z)
        return (moves * self.mass) @ moves.T / self.mass.sum() / (self.margins.n or np.inf)

    def target_of(self, sample: Observations, study: Bools) -> tuple[Bools | Description, str]:
        return self.margins, "target"

    def size(self, sample: Observations) -> int | str:
        return "margins"

    def setting(self, sample: Observations) -> str:
        return self._words

    @property
    def methods(self) -> list[str]:
        return [f"The target was known by its {self._words}."]

    @property
    def published_figures(self) -> PublishedFigures:
        margins, size = self.margins, self.margins.n or np.nan
        shares = {
            f"{name} = {level_label(level)}": share
            for name, by_level in margins.shares.items()
            for level, share in by_level.items()
        }
        counts = {label: share * size for label, share in shares.items()}
        columns = {"mean": {**margins.means, **shares}, "sd": dict(margins.sds), "count": counts}
        note = "The target has only its published means and shares, and what follows from them"
        if medians := ", ".join(f"{name} {value:g}" for name, value in margins.medians.items()):
            note += f", and these medians: {medians}"
        matched = {
            name: [e.z for e in self.entries if e.column == name] for name in margins.columns
        }
        return PublishedFigures(size, pd.DataFrame(columns, dtype=float), note, matched)

    def policy_notes(self, columns: Sequence[str]) -> list[Note]:
        free = [name for name in dict.fromkeys(columns) if name not in self.margins.columns]
        text = (
            f"The policy reads {listing(free, len(free))}, for which the target has no margin. Its "
            "shares and its value rest on the weighted source alone there."
        )
        return [Note("unpublished_features", text, Severity.REMARK)] if free else []

    @property
    def _words(self) -> str:
        """What was published, and of how many people."""
        size = "taken as exact" if self.margins.n is None else f"of {self.margins.n:,.0f} people"
        kinds = [
            f"{kind} of {', '.join(given)}"
            for kind in ("means", "sds", "medians", "shares")
            if (given := getattr(self.margins, kind))
        ]
        return f"published margins, {size}: {'; '.join(kinds)}"


@dataclass(frozen=True, eq=False)
class MarginBalancing(Balancing):
    """One tilt takes the whole source to the margins, and one more takes each arm there."""

    advice = "Only the published margins are matched, so add any others that are known."

    population: PublishedTarget

    def nuisances(self, maker: ModelMaker) -> list[Nuisance]:
        sample, entries = maker.sample, self.population.entries
        model = _margins_model(entries, sample.n)
        whole = self.tilt(PopulationTilt, MASS, "Target", sample, model)
        # A covariate that was taken out of the models is no longer balanced between the arms.
        kept = [each for each in entries if each.column in maker.terms["sampling"].columns]
        if len(kept) < len(entries):
            model = _margins_model(kept, sample.n)
        return [whole, self.tilt(ArmTilts, self.name, "Balancing", sample, model)]

    def source_weights(self, sample: Observations, predictions: Predictions) -> Floats:
        return self.population.fitted_mass(sample, predictions)

    def density_ratio(self, sample: Observations, predictions: Predictions) -> Floats:
        return predictions[MASS]

    def refusal(self, where: str, rows: int, names: list[str]) -> DataError:
        return _unreachable(where, [name.strip("`") for name in names])


@dataclass(frozen=True, eq=False)
class PopulationTilt(Tilt):
    """Predicts the (n,) factors with which the whole source has a target's published margins."""

    estimators = ("se", "direct", "ipw")

    @property
    def is_reported(self) -> bool:
        return False

    def train(self, part: Part, counts: Ints | Bools) -> Fitted:
        sample, mass = self.sample, self.weighting.population.mass
        return self.match(np.arange(sample.n), sample.weights * counts, mass, "the source")

    def influence(
        self, fitted: Parametric, part: Part, folds: Ints | None, derivatives: Derivatives
    ) -> tuple[Ints, Floats]:
        sample, mass = self.sample, self.weighting.population.mass
        fits = self.explained(fitted, part, derivatives)
        at_margins = fits @ mass / mass.sum()
        return np.arange(sample.n), np.outer(at_margins, sample.weights) - fits * mass


def published_population(margins: Margins, frame: pd.DataFrame, arguments: Arguments) -> Population:
    """The target that the margins describe. What cannot go with them is refused."""
    if arguments.source is not None:
        raise DataError(
            "With margins as the target, every row is in the source. Leave source= out, and "
            "pass the source's rows alone."
        )
    if arguments.population == "source":
        return Source()
    refusals = {
        'population="entire" needs the target\'s rows. Use "target".': (
            arguments.population == "entire"
        ),
        "restrict= cannot narrow a population that has no rows. Leave it out.": arguments.restrict,
        "sampling= has no use, as the margins say what is matched. Leave it out.": (
            arguments.sampling is not None
        ),
    }
    for reason, applies in refusals.items():
        if applies:
            raise DataError(f"With margins as the target, {reason}")
    columns = [str(name) for name in frame.columns]
    for kind in ("means", "medians", "shares"):
        for name in getattr(margins, kind):
            if name not in columns:
                raise DataError(
                    f"{entry_name(kind, name)} names no column of the source. "
                    + suggest(name, columns)
                )
    return PublishedTarget(margins)


def _margins_model(entries: Sequence[Entry], n: int) -> TiltModel:
    table = pd.DataFrame({each.name: each.z for each in entries}, pd.RangeIndex(n))
    terms = Terms(((), *((Expression.column(each.name),) for each in entries)))
    return TiltModel(build_design(terms, table, "formulaic"), "the margins")


def _absent_rows(margins: Margins, column: pd.Series) -> Bools:
    """The rows with a value that, by its margins, no one in the target has."""
    name, rows = str(column.name), np.zeros(len(column), dtype=bool)
    if name in margins.shares:
        codes, shares, _ = _level_shares(margins, column)
        rows |= np.append(shares == 0, False)[codes]
    if name in margins.means:
        x = _numbers(column, "means")
        if margins.means[name] in (values := np.unique(x[~np.isnan(x)])) and len(values) == 2:
            rows |= (x != margins.means[name]) & ~np.isnan(x)
    return rows


def _unreachable(where: str, names: list[str]) -> DataError:
    which = " and ".join(names) if names else "all the margins"
    return DataError(
        f"No weights for {where} can reach {which}{'' if len(names) == 1 else ' together'}: it "
        "has no mix of rows like that. Check the figures and their units. If they are right, "
        "the study cannot speak for this target, and leaving one out changes the question."
    )


def _moment_entries(margins: Margins, frame: pd.DataFrame) -> Iterator[Entry]:
    def entry(kind: str, name: str, z: Floats) -> Entry:
        value = getattr(margins, kind)[name]
        return Entry(f"{entry_name(kind, name)} = {value:g}", name, np.nan_to_num(z))

    for name, mean in margins.means.items():
        x = _numbers(frame[name], "means")
        low, high = np.nanmin(x), np.nanmax(x)
        if not (low < mean < high or low == mean == high):
            raise _beyond_range("means", name, mean, x)
        yield entry("means", name, x - mean)
        if (sd := margins.sds.get(name)) is None:
            continue
        if len(np.unique(x[~np.isnan(x)])) <= 2:
            raise DataError(
                f"{entry_name('sds', name)} cannot be matched apart from the mean, which fixes "
                "the spread of a column with two values. Leave it out."
            )
        if sd >= (most := np.sqrt((high - mean) * (mean - low))):
            raise DataError(
                f"{entry_name('sds', name)} = {sd:g} is out of reach: the source runs from "
                f"{low:g} to {high:g}, so with a mean of {mean:g} no weights give more than "
                f"{most:.4g}. Check that it is a standard deviation, and not a variance."
            )
        yield entry("sds", name, (x - mean) ** 2 - sd**2)
    for name, median in margins.medians.items():
        x = _numbers(frame[name], "medians")
        if not np.nanmin(x) <= median < np.nanmax(x):
            raise _beyond_range("medians", name, median, x)
        yield entry("medians", name, np.where(np.isnan(x), 0.0, (x > median) - 0.5))


def _share_entries(margins: Margins, frame: pd.DataFrame) -> Iterator[Entry]:
    for name in margins.shares:
        codes, shares, keys = _level_shares(margins, frame[name])
        listed = np.flatnonzero(shares > 0)
        # Once every level has a share, the last one says nothing more.
        for code in listed[:-1] if len(listed) == len(shares) else listed:
            label = f"{entry_name('shares', name, keys[code])} = {shares[code]:g}"
            yield Entry(label, name, np.where(codes < 0, 0.0, (codes == code) - shares[code]))


def _level_shares(
    margins: Margins, column: pd.Series
) -> tuple[np.ndarray, Floats, dict[int, str | int | float]]:
    """Each row's level, each level's share (NaN if it is free), and the user's name for it."""
    name, factor = str(column.name), as_factor(clean_column(column))
    labels = [level_label(level) for level in factor.cat.categories]
    shares, keys = np.full(len(labels), np.nan), {}
    for key, share in margins.shares[name].items():
        label = level_label(key)
        if label not in labels and column.dtype.kind == "b":
            label = {"true": "1", "false": "0"}.get(label.casefold(), label)
        if label in labels:
            shares[labels.index(label)], keys[labels.index(label)] = share, key
        elif share > 0:
            raise DataError(
                f"{entry_name('shares', name, key)} names a level that no source row has, so no "
                f"weights can reach it. {suggest(label, labels)}"
            )
    total, free = np.nansum(shares), np.isnan(shares)
    if not free.any() and total < 1 - ROUNDING * len(margins.shares[name]):
        raise DataError(
            f"The shares in {entry_name('shares', name)} add up to {total:g}, and the source has "
            "no other level to take the rest. Correct them, or rescale them to leave out a level "
            "such as 'unknown'."
        )
    if total > 1 - 1e-9 or not free.any():
        shares = np.nan_to_num(shares) / total
    return factor.cat.codes.to_numpy(), shares, keys


def _numbers(column: pd.Series, kind: str) -> Floats:
    cleaned = clean_column(column)
    if is_factor(cleaned):
        raise DataError(
            f"{entry_name(kind, str(column.name))} needs numbers, but the column is a factor with "
            f"the levels {listing(cleaned.cat.categories)}. Give its shares instead."
        )
    return cleaned.to_numpy()


def _beyond_range(kind: str, name: str, value: float, x: Floats) -> DataError:
    low, high = np.nanmin(x), np.nanmax(x)
    percent = (low, high) == (0, 1) and 1 < value <= 100
    advice = f"If it is a percentage, write {value / 100:g}." if percent else "Check its units."
    return DataError(
        f"{entry_name(kind, name)} = {value:g} is out of reach: the source runs from {low:g} to "
        f"{high:g}, and no weights can put it there. {advice}"
    )


def _tie_cautions(margins: Margins, frame: pd.DataFrame, mass: Floats) -> Iterator[Note]:
    for name, median in margins.medians.items():
        tied = np.average(_numbers(frame[name], "medians") == median, weights=mass)
        if tied > _MOST_TIED:
            yield Note(
                "tied_median",
                f"{entry_name('medians', name)} is taken to mean that half of the target lies "
                f"above {median:g}, but {tied:.0%} of the weighted source has that very "
                "value, so fewer may. Give a mean or shares if they were published.",
            )


def _absent_level_notes(margins: Margins, column: pd.Series) -> list[Note]:
    """A share of 0 for a level that the source lacks asks for nothing, unless it is misspelt."""
    name, (_, shares, keys) = str(column.name), _level_shares(margins, column)
    absent = [key for key in margins.shares[name] if key not in keys.values()]
    if not absent or not np.isnan(shares).any():
        return []
    free = as_factor(clean_column(column)).cat.categories[np.isnan(shares)]
    for twins in look_alikes(pd.Index([*map(level_label, absent), *map(level_label, free)])):
        raise DataError(
            f"In {entry_name('shares', name)} and the source, the levels {listing(twins)} differ "
            "only by case or spacing. Spell them alike."
        )
    text = (
        f"{entry_name('shares', name, absent[0])} is 0, and no source row has that level, so it "
        f"changes nothing. The rest of the target is divided among {listing(free)}."
    )
    return [Note("absent_level", text, Severity.REMARK)]


def _rounding_notes(margins: Margins, frame: pd.DataFrame) -> Iterator[Note]:
    for name, given in margins.shares.items():
        total = sum(given.values())
        if abs(np.nansum(_level_shares(margins, frame[name])[1]) - total) > 1e-6:
            yield Note(
                "rounded_shares",
                f"The shares in {entry_name('shares', name)} add up to {total:g}. That was "
                "taken for rounding, and they were scaled to add up to 1.",
                Severity.REMARK,
            )


def _assumption(margins: Margins, covariates: list[str]) -> Note:
    note = (
        "The source, weighted to the published margins, stands for the target. All moments that "
        "were not published (other spreads, shapes and correlations) are assumed to be as in the "
        "weighted source, and the errors do not cover that assumption."
    )
    if free := [name for name in covariates if name not in margins.columns]:
        note += f" No margin was given for {listing(free, len(free))}."
    return Note("unpublished_moments", note, Severity.REMARK)

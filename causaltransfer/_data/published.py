"""Published margins set against the source's rows, which are then tilted to stand for the target.

Each entry becomes a column z whose mean in the target is zero:

    a mean      x - mean                    a median    1{x > median} - 1/2
    an sd       (x - mean)**2 - sd**2       a share     1{x = level} - share
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._errors import DataError, listing, suggest
from .._types import Bools, Floats
from .columns import as_factor, clean_column, is_factor, level_label
from .formula.expressions import Expression
from .formula.terms import Terms
from .margins import ROUNDING, Margins, entry_name
from .model_terms import ModelTerms
from .tilting import out_of_reach, solve_tilt

_MOST_TIED = 0.05


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    """As the user wrote it, with its value."""
    column: str
    z: Floats
    """0 in a row that lacks the column, so that the entry describes the rows that have it."""


@dataclass(frozen=True, eq=False)
class PublishedTarget:
    margins: Margins
    entries: tuple[Entry, ...]
    mass: Floats
    """Each source row's weight in the target. Their mean is one."""
    cautions: tuple[str, ...]
    notes: tuple[str, ...]

    def covariance(self, slopes: Mapping[str, Floats], k: int) -> Floats:
        """What the margins' own sampling error adds to k estimates with these slopes by entry.

        The spread of the target's people is not published, so the weighted source's stands for it.
        """
        moves = np.zeros((k, len(self.mass)))
        for entry in self.entries:
            moves += np.outer(slopes.get(entry.name, np.zeros(k)), entry.z)
        return (moves * self.mass) @ moves.T / self.mass.sum() / (self.margins.n or np.inf)


def with_margins(terms: ModelTerms, margins: Margins) -> ModelTerms:
    """The same terms, with the columns of the margins as those of the sampling model."""
    barred = {terms.treat, *(terms.response.columns if terms.response.is_column else ())}
    if wrong := [name for name in margins.columns if name in barred]:
        raise DataError(
            f"The margins hold {listing(wrong)}, but only covariates can be matched, and not the "
            "outcome or the treatment. Remove that entry."
        )
    if wrong := [name for name in margins.columns if name in terms.source_only]:
        raise DataError(
            f"The margins hold {listing(wrong)}, which adjust= says that only the source records. "
            "Move it from adjust= to the formula."
        )
    matched = Terms(((), *((Expression.column(name),) for name in margins.columns)))
    return replace(terms, sides=terms.sides | {"sampling": matched})


def absent_rows(margins: Margins, frame: pd.DataFrame) -> tuple[Bools, list[str]]:
    """The source rows of a kind that the target has none of, and a note that counts them."""
    absent, reasons = np.zeros(len(frame), dtype=bool), []
    for name in margins.columns:
        rows = np.zeros_like(absent)
        if name in margins.shares:
            codes, shares, _ = _level_shares(margins, frame[name])
            rows |= np.append(shares == 0, False)[codes]
        if name in margins.means:
            x = _numbers(frame[name], "means")
            if margins.means[name] in (values := np.unique(x[~np.isnan(x)])) and len(values) == 2:
                rows |= (x != margins.means[name]) & ~np.isnan(x)
        absent |= rows
        reasons += [name] if rows.any() else []
    note = (
        f"{absent.sum():,} source rows were left out, since by its margins for {listing(reasons)} "
        "the target has no one like them."
    )
    return absent, [note] if reasons else []


def match_margins(
    margins: Margins, frame: pd.DataFrame, weights: Floats, covariates: list[str]
) -> PublishedTarget:
    """Tilt the source's survey weights to the margins, or name the entry that is out of reach."""
    entries = (*_moment_entries(margins, frame), *_share_entries(margins, frame))
    entries = tuple(each for each in entries if each.z.any())
    z = np.array([each.z / np.sqrt(np.mean(each.z**2)) for each in entries]).T
    z = z.reshape(len(frame), len(entries))
    if (tilting := solve_tilt(z, weights)) is None:
        raise unreachable_margins("the source", [entries[j].name for j in out_of_reach(z, weights)])
    mass = weights * np.exp(z @ tilting.coef + tilting.level) * len(frame)
    cautions = tuple(_tie_cautions(margins, frame, mass))
    notes = (_assumption(margins, covariates), *_rounding_notes(margins, frame))
    return PublishedTarget(margins, entries, mass, cautions, notes)


def unreachable_margins(where: str, names: list[str]) -> DataError:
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
        codes, shares, keys = _level_shares(margins, frame[name], skip_absent=True)
        listed = np.flatnonzero(shares > 0)
        # Once every level has a share, the last one says nothing more.
        for code in listed[:-1] if len(listed) == len(shares) else listed:
            label = f"{entry_name('shares', name, keys[code])} = {shares[code]:g}"
            yield Entry(label, name, np.where(codes < 0, 0.0, (codes == code) - shares[code]))


def _level_shares(
    margins: Margins, column: pd.Series, *, skip_absent: bool = False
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
        elif share > 0 or not skip_absent:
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


def _tie_cautions(margins: Margins, frame: pd.DataFrame, mass: Floats) -> Iterator[str]:
    for name, median in margins.medians.items():
        if (
            tied := np.average(_numbers(frame[name], "medians") == median, None, mass)
        ) > _MOST_TIED:
            yield (
                f"{entry_name('medians', name)} is taken to mean that half of the target lies "
                f"above {median:g}, but {tied:.0%} of the weighted source has that very value, so "
                "fewer may. Give a mean or shares if they were published."
            )


def _rounding_notes(margins: Margins, frame: pd.DataFrame) -> Iterator[str]:
    for name, given in margins.shares.items():
        total = sum(given.values())
        if abs(np.nansum(_level_shares(margins, frame[name], skip_absent=True)[1]) - total) > 1e-6:
            yield (
                f"The shares in {entry_name('shares', name)} add up to {total:g}. That was taken "
                "for rounding, and they were scaled to add up to 1."
            )


def _assumption(margins: Margins, covariates: list[str]) -> str:
    note = (
        "The source, weighted to the published margins, stands for the target. All moments that "
        "were not published (other spreads, shapes and correlations) are assumed to be as in the "
        "weighted source, and the errors do not cover that assumption."
    )
    if free := [name for name in covariates if name not in margins.columns]:
        note += f" No margin was given for {listing(free, len(free))}."
    return note

"""A fitted effect as a function of new rows: its mean, its posterior variance, its saved form."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._types import Floats, Ints
from ..features import numbers_of
from .bins import Bins, Grid, Ranked, diagonal
from .model import EffectFit

_NEGLIGIBLE = 0.02
"""A pair of features is left out if its part varies by less than this share of the whole."""


class NumericColumns(dict[str, Floats]):
    """A cleaned table's numbers or level codes by name, with NaN for a missing value."""

    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__({str(name): numbers_of(column) for name, column in table.items()})
        self.table = table


class Location(NamedTuple):
    """Where some rows lie along one feature."""

    bins: Ints
    offsets: Floats
    """Each value less the centre of its bin."""


@dataclass(frozen=True, eq=False)
class Axis:
    """A feature's b bins. Bin b is a spare, for a level or a gap that the fit never met."""

    name: str
    edges: Floats
    """A value falls in the first stretch whose edge is not below it."""
    bins: Ints
    """The bin of each stretch, and last that of a missing value."""
    centres: Floats
    """The mean value in each of the first bins, as far as they are in order."""

    @classmethod
    def of(cls, feature: Ranked, bins: Bins) -> Self:
        spare, values, place = len(bins.line), feature.distinct, bins.place
        if not feature.ordered:
            # The places stand for the code -1, which is a gap, then 0, 1, ..., then any later one.
            by_code = np.full(int(values.max()) + 3, spare)
            by_code[values.astype(np.int64) + 1] = place
            edges: Floats = np.arange(0.5, len(by_code) - 2, dtype=np.float64)
            return cls(feature.name, edges, np.roll(by_code, -1), np.zeros(0))
        count = len(feature.shares)
        gap = place[-1] if feature.missing else spare
        values, place = values[:count], place[:count]
        ends = np.flatnonzero(np.diff(place))
        edges = values[ends] / 2 + values[ends + 1] / 2
        return cls(feature.name, edges, np.append(np.arange(len(ends) + 1), gap), bins.centres)

    def locate(self, values: Floats) -> Location:
        gaps = np.isnan(values)
        bins = self.bins[np.searchsorted(self.edges, values) + gaps]
        if len(self.centres) < 3:
            return Location(bins, np.zeros(len(values)))
        # A slope runs on past the outer centres by one more step, and no further.
        low, high = 2 * self.centres[[0, -1]] - self.centres[[1, -2]]
        offsets = np.clip(values, low, high) - self.centres.take(bins, mode="clip")
        return Location(bins, np.where(gaps, 0.0, offsets))

    def slopes(self, levels: Floats) -> Floats:
        """Within each bin, the gentler of the slopes to its neighbours, if they agree in sign.

        This is the minmod limiter. It follows a line exactly, and leaves a step as it is.
        """
        slopes, count = np.zeros_like(levels), len(self.centres)
        if count >= 3:
            between = np.diff(levels[:, :count]) / np.maximum(np.diff(self.centres), 1e-300)
            between = between[:, [1, *range(count - 1), count - 3]]
            left, right = between[:, :-1], between[:, 1:]
            gentler = np.where(np.abs(left) < np.abs(right), left, right)
            slopes[:, :count] = gentler * (np.sign(left) == np.sign(right))
        return slopes


@dataclass(frozen=True, eq=False)
class Pairwise:
    """d functions, each a sum of terms in one or two features."""

    levels: Sequence[Floats]
    """For each feature, (d, b + 1)."""
    pairs: Mapping[tuple[int, int], Floats]
    """By the features' positions, (d, b + 1, b' + 1)."""

    @classmethod
    def of(cls, tables: Floats, grid: Grid, shares: Floats, negligible: float = 0.0) -> Self:
        """From (d, B, B) tables. `shares` has each bin's weight, by which the terms are centred."""
        levels = [diagonal(tables)[:, span].copy() for span in grid.spans]
        shares_of, pairs = [shares[span] for span in grid.spans], {}
        whole, sizes = tables + tables.swapaxes(1, 2), {}
        for i, j in itertools.combinations(range(len(levels)), 2):
            pair = whole[:, grid.spans[i], grid.spans[j]]
            levels[i] += (mean := pair @ shares_of[j])
            pair = pair - mean[:, :, None]
            levels[j] += (mean := shares_of[i] @ pair)
            pairs[i, j] = pair = pair - mean[:, None]
            sizes[i, j] = (shares_of[i] @ pair**2 @ shares_of[j]).sum()
        means = [level @ share for level, share in zip(levels, shares_of, strict=True)]
        spread = sum(sizes.values()) + sum(
            ((level - mean[:, None]) ** 2 @ share).sum()
            for level, mean, share in zip(levels, means, shares_of, strict=True)
        )
        return cls(
            [np.column_stack(each) for each in zip(levels, means, strict=True)],
            {
                key: np.pad(pair, ((0, 0), (0, 1), (0, 1)))
                for key, pair in pairs.items()
                if sizes[key] > negligible**2 * spread
            },
        )

    def at(self, cells: Sequence[Location], axes: Sequence[Axis] = ()) -> Floats:
        """(d, rows). With the `axes`, each feature's own term also slopes within its bins."""
        values = np.zeros((len(self.levels[0]), len(cells[0].bins)))
        for levels, (bins, _) in zip(self.levels, cells, strict=True):
            values += levels.take(bins, axis=1)
        for levels, (bins, offsets), axis in zip(self.levels, cells, axes, strict=False):
            values += axis.slopes(levels).take(bins, axis=1) * offsets
        for (i, j), pair in self.pairs.items():
            places = cells[i].bins * pair.shape[2] + cells[j].bins
            values += pair.reshape(len(pair), -1).take(places, axis=1)
        return values

    def to_json(self) -> dict[str, Any]:
        pairs = [{"of": list(key), "values": pair.tolist()} for key, pair in self.pairs.items()]
        return {"levels": [each.tolist() for each in self.levels], "pairs": pairs}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], axes: Sequence[Axis], d: int) -> Self:
        levels = [finite(each, (d, -1)) for each in saved["levels"]]
        sizes, pairs = [each.shape[1] for each in levels], {}
        for size, axis in zip(sizes, axes, strict=True):
            if max(axis.bins.max(), len(axis.centres)) >= size:
                raise ValueError(f"a bin of {axis.name!r} has no value")
        for pair in saved["pairs"]:
            i, j = pair["of"]
            pairs[i, j] = finite(pair["values"], (d, sizes[i], sizes[j]))
        return cls(levels, pairs)


@dataclass(frozen=True, eq=False)
class EffectFunction:
    """Each arm's effect against the control, up to a constant."""

    axes: Sequence[Axis]
    terms: Sequence[tuple[Pairwise, Pairwise | None]]
    """Parts, each with any gate: the share by which it grows."""

    @classmethod
    def of(cls, fit: EffectFit) -> Self:
        grid, axes, shares = _layout(fit)
        contrasts, terms = fit.scores.contrasts, list[tuple[Pairwise, Pairwise | None]]()

        def term(tables: Floats) -> Pairwise:
            return Pairwise.of(np.tensordot(contrasts, tables, 1), grid, shares, _NEGLIGIBLE)

        if plain := [part.table for part in fit.parts if part.gate is None]:
            terms.append((term(np.sum(plain, axis=0)), None))
        for part in fit.parts:
            if part.gate is not None:
                terms.append((term(part.table), Pairwise.of(part.gate[None], grid, shares)))
        return cls(axes, terms)

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    def means(self, columns: NumericColumns) -> Floats:
        """(rows, arms - 1)"""
        cells = [axis.locate(columns[axis.name]) for axis in self.axes]
        parts = (
            part.at(cells, self.axes) * (1 if gate is None else 1 + gate.at(cells))
            for part, gate in self.terms
        )
        return np.sum(list(parts), axis=0).T

    def to_json(self) -> dict[str, Any]:
        axes = [{key: np.asarray(v).tolist() for key, v in vars(a).items()} for a in self.axes]
        terms = [
            {"part": part.to_json(), "gate": gate and gate.to_json()} for part, gate in self.terms
        ]
        return {"axes": axes, "terms": terms}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any], d: int) -> Self:
        axes = []
        for each in saved["axes"]:
            edges, centres = finite(each["edges"], (-1,)), finite(each["centres"], (-1,))
            bins = finite(each["bins"], (len(edges) + 2,)).astype(np.int64)
            if (np.diff(edges) < 0).any() or bins.min() < 0:
                raise ValueError(f"the bins of {each['name']!r} are not in order")
            axes.append(Axis(each["name"], edges, bins, centres))
        terms = [
            (
                Pairwise.from_json(each["part"], axes, d),
                None if each["gate"] is None else Pairwise.from_json(each["gate"], axes, 1),
            )
            for each in saved["terms"]
        ]
        if not axes or not terms:
            raise ValueError("the model of the benefit is empty")
        return cls(axes, terms)


class EffectVariance:
    """The posterior variance of each arm's effect about its average, summed over the parts."""

    def __init__(self, fit: EffectFit) -> None:
        grid, self._axes, shares = _layout(fit)
        contrasts, self._parts = fit.scores.contrasts, []
        for part in fit.parts:
            squares = np.array(
                [sum(chance * each.squares(c) for chance, each in part.families) for c in contrasts]
            )
            tables = np.tensordot(contrasts, part.table, 1), squares
            self._parts.append([Pairwise.of(each, grid, shares) for each in tables])

    def __call__(self, columns: NumericColumns) -> Floats:
        """(rows, arms - 1)"""
        cells = [axis.locate(columns[axis.name]) for axis in self._axes]
        parts = (square.at(cells) - mean.at(cells) ** 2 for mean, square in self._parts)
        return np.maximum(list(parts), 0.0).sum(axis=0).T


def _layout(fit: EffectFit) -> tuple[Grid, list[Axis], Floats]:
    """The grid, its axes, and each bin's share of the rows."""
    grid = fit.grid
    axes = [Axis.of(*each) for each in zip(fit.features, grid.bins, strict=True)]
    return grid, axes, grid.margins(fit.scores.weight)


def finite(saved: Any, shape: tuple[int, ...]) -> Floats:
    """Saved numbers as an array of a shape, in which -1 stands for any length."""
    array = np.array(saved, dtype=np.float64)
    fits = array.ndim == len(shape) and all(
        wanted in (-1, size) for wanted, size in zip(shape, array.shape, strict=True)
    )
    if not fits or not np.isfinite(array).all():
        raise ValueError("a table of the benefit's model has the wrong size, or is not numbers")
    return array

"""The posterior mean of the effect, as a sum of a few parts whose shapes are uncertain.

Each part is fitted to what the others leave, and is the average over every shape in `shapes`. The
first pass adds parts on coarse bins. Later passes refit them on bins that crowd round the jumps.
Last, each part that is well supported may be gated by a further condition.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._parallel import one_thread
from ..._types import Floats, Ints
from ..pseudo_outcomes import PseudoOutcomes, Values
from .bins import Bins, Grid, Ranked, even_cuts, focused_cuts
from .scores import Scores
from .shapes import Posterior, Products, Setting, Smooths, Trees, gate, normalize

_MOST_PARTS, _RICH_PARTS = 4, 10
_ANOTHER_PART = np.log(3.0)
"""A part with a smaller log Bayes factor is the last."""
_NO_PART = np.log(1 / 9)
"""The prior log-odds that a part is zero."""
_STEP = 0.4
"""The prior size of a step, in standard deviations of the noise, in a study of 1,000 rows."""
_TRANSPORT_POWER = 0.2
"""The rows are weighted toward the population by this power of their transport weights."""
_WORTH_A_LOOK = 0.05
"""A feature keeps its coarse bins if it has a smaller chance of a jump."""
_BINS = 12
_FULL_FEATURES = 12
"""The model has room for the bins of this many continuous features."""


class Effect(NamedTuple):
    means: Floats
    """(n, arms) each arm's score less the mean of the arms'."""
    evidence: float
    """The log Bayes factor of an effect that varies over one that does not."""
    explained: float
    """The share of the scores' variance that the model accounts for."""


@dataclass(frozen=True, eq=False)
class EffectPart:
    table: Floats
    """(d, B, B) its posterior mean, which averages zero in the rows with scores."""
    gate: Floats | None
    """(B, B) the share by which it grows."""
    families: list[tuple[float, Posterior]]
    """Each with its posterior chance."""
    evidence: float


@dataclass(frozen=True, eq=False)
class EffectFit:
    """The effect in the rows that were given, and the parts that it is made of."""

    effect: Effect
    scores: Scores
    grid: Grid
    features: Sequence[Ranked]
    parts: Sequence[EffectPart]


def learning_weights(pseudo: PseudoOutcomes) -> Floats:
    """(n,) what each row's scores count for in a model of the effect."""
    ratio = np.divide(pseudo.carry, pseudo.design, out=pseudo.carry * 0, where=pseudo.carry > 0)
    return pseudo.design * pseudo.precision * ratio**_TRANSPORT_POWER


def fit_effect(columns: Mapping[str, Values], pseudo: PseudoOutcomes) -> Effect:
    """Model the pseudo-outcomes on their covariates and these columns. Nothing here is random."""
    # Columns that a tree may not read can still be why the effect differs in the target.
    fit = fit_parts({**pseudo.covariates, **columns}, pseudo, rich=False)
    return fit if isinstance(fit, Effect) else fit.effect


@one_thread()
def fit_parts(
    columns: Mapping[str, Values], pseudo: PseudoOutcomes, *, rich: bool
) -> EffectFit | Effect:
    """The effect alone where it can only be constant, and so has no parts.

    A `rich` model has room for more parts, has lines in the features' own units too, and in its
    later passes takes the noise from its residuals.
    """
    means, observed = np.zeros_like(pseudo.scores), pseudo.carry > 0
    if not observed.any():
        return Effect(means, 0.0, 0.0)
    # The bins must suit both the rows that are learned from and those that are decided for.
    presence, design = pseudo.population / (pseudo.population.sum() or 1.0), pseudo.design[observed]
    presence[observed] += design / design.sum()
    present = presence > 0
    ranked = (Ranked.of(name, columns[name], present, presence) for name in sorted(columns))
    features = [each for each in ranked if each.varies]
    cluster = None if pseudo.cluster is None else pseudo.cluster[observed]
    scores = Scores(pseudo.scores[observed], learning_weights(pseudo)[observed], cluster)
    if not features or not len(scores.values):
        means[present] = scores.by_arm(np.zeros((len(scores.values), present.sum())))
        return Effect(means, 0.0, 0.0)

    rows = np.flatnonzero(observed[present])
    grid, features, parts, values = _fit(features, scores, rows, rich)
    explained = 1 - np.mean((scores.values - values[:, rows]) ** 2 @ scores.weight)
    means[present] = scores.by_arm(values)
    effect = Effect(means, parts[0].evidence, max(explained, 0.0))
    return EffectFit(effect, scores, grid, features, parts)


def _fit(
    features: list[Ranked], scores: Scores, rows: Ints, rich: bool
) -> tuple[Grid, list[Ranked], list[EffectPart], Floats]:
    """The features that were kept, and the effect in all their rows. `rows` have the scores."""
    n, effective_rows = len(features[0].ranks), 1 / scores.variance.sum()
    # A larger study has room for finer bins, and is likely to be after a smaller effect.
    growth = (effective_rows / 1000) ** 0.25
    count = round(_BINS * np.clip(growth, 1, 2.5))
    step = _STEP / growth * np.sqrt(2 / (len(scores.values) + 1))

    lean = np.zeros((len(scores.values), n))
    lean[:, rows] = scores.values * scores.weight
    bins = [f.by_value(even_cuts(count)) if f.ordered else f.by_level(lean) for f in features]
    all_features = len(features)
    kept = _screen(bins, scores, rows, _FULL_FEATURES * count)
    features, bins = [features[j] for j in kept], [bins[j] for j in kept]
    clustering = np.array([scores.clustering(each, rows) for each in bins])

    def prepare(bins: list[Bins], by_row: Floats) -> _Pass:
        grid = Grid(bins, rows)
        weight, variance = grid.sums(np.array([scores.weight, by_row]))
        setting = Setting(
            weight, variance, clustering, len(scores.values), step, all_features, rich
        )
        return _Pass(grid, setting, scores)

    current, residual = prepare(bins, scores.variance), scores.values
    fitted, factors, most = list[Floats](), list[float](), _RICH_PARTS if rich else _MOST_PARTS
    while len(fitted) < most and (not factors or factors[-1] > _ANOTHER_PART):
        part, factor = current.fit(residual, residual)
        residual = residual - part
        fitted.append(part)
        factors.append(factor)

    # One part that is not even likely has no jump to look for. A large study can place a jump
    # more finely, and in a huge one the search does so from the rewards themselves.
    for _ in range(0 if factors[0] < 0 else 2 if 10_000 < effective_rows < 200_000 else 1):
        # A strong effect passes for noise where it is largest, which tells against a line.
        by_row = scores.variance_given(residual) if rich else scores.variance
        current = prepare(current.finer_bins(features, count), by_row)
        for i, before in enumerate(fitted):
            fitted[i], _ = current.fit(residual + before, residual)
            residual = residual + before - fitted[i]
    grid, values, parts = current.grid, np.zeros((len(residual), n)), []
    for tables, families, factor in zip(current.tables, current.families, factors, strict=True):
        part = grid.values(tables, np.arange(n))
        mean = part[:, rows] @ scores.weight
        part -= mean[:, None]
        values += part
        gated = None
        if factor > _ANOTHER_PART:
            gated = gate(part, residual, scores, rows, grid, current.setting)
            change = part * grid.additive(gated)
            values += change
            residual = residual - change[:, rows]
        parts.append(
            EffectPart(tables - mean[:, None, None] * grid.constant(1), gated, families, factor)
        )
    return grid, features, parts, values - (values[:, rows] @ scores.weight)[:, None]


def _screen(bins: list[Bins], scores: Scores, rows: Ints, room: int) -> Ints:
    """The most promising features whose bins fit in the room."""
    # Pairs of features cost time in every row, so each takes some room however few its bins.
    sizes = np.array([max(len(each.line), room / 30) for each in bins])
    if sizes.sum() <= room:
        return np.arange(len(bins))
    order = np.argsort(-scores.promise(bins, rows).round(6), kind="stable")
    return np.sort(order[np.cumsum(sizes[order]) <= room])


class _Pass:
    """Fits parts on one grid, and keeps their tables and the chances of their jumps."""

    def __init__(self, grid: Grid, setting: Setting, scores: Scores) -> None:
        self.grid, self.setting, self._scores = grid, setting, scores
        self._families = (Trees(grid, setting), Products(grid, setting), Smooths(grid, setting))
        self.tables: list[Floats] = []
        self.families: list[list[tuple[float, Posterior]]] = []
        self._jumps = np.zeros(len(grid.prior))

    def fit(self, values: Floats, residual: Floats) -> tuple[Floats, float]:
        """One part's mean in the grid's rows, and its log Bayes factor."""
        noise, weight = self._scores.noise(residual), self._scores.weight
        sums = self.grid.sums(values * weight)
        posteriors: list[Posterior] = [family.posterior(sums, noise) for family in self._families]
        evidence = [posterior.evidence for posterior in posteriors]
        chances, _ = normalize(np.array([*evidence, _NO_PART]))
        tables = np.zeros_like(sums)
        for chance, posterior in zip(chances[:-1], posteriors, strict=True):
            tables += chance * posterior.tables
            self._jumps += chance * posterior.jumps
        self.tables.append(tables)
        self.families.append(list(zip(chances[:-1], posteriors, strict=True)))
        part = self.grid.values(tables)
        return part - (part @ weight)[:, None], float(np.logaddexp.reduce(evidence))

    def finer_bins(self, features: list[Ranked], count: int) -> list[Bins]:
        """More bins for each feature, the more surely the effect jumps in it."""
        ends = np.cumsum([len(each.prior) for each in self.grid.bins])
        finer = []
        for feature, bins, jumps in zip(
            features, self.grid.bins, np.split(self._jumps, ends[:-1]), strict=True
        ):
            belief = jumps[: len(bins.cuts)]
            if belief.sum() > _WORTH_A_LOOK:
                extra = round(0.75 * count * min(belief.sum(), 1.0))
                bins = feature.by_value(focused_cuts(bins.cuts, 1.5 * belief, count + extra))
            finer.append(bins)
        return finer

"""Three families of shapes for the effect, each averaged exactly over its members.

Every member is made of orthogonal contrasts with normal priors. If a contrast has the score S, with
variance V, and the sum of squares N, it is estimated by S / N. A prior variance s² shrinks that by
k = s² N² / (V + s² N²), leaves it the variance s² (1 - k), and gives the Bayes factor
sqrt(1 - k) exp(k S² / 2 V) against zero.

A function of the bins is a (B, B) table T, whose value is z' T z for a row's indicators z. Every
member is such a function, and so is its square, which gives the posterior variance.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from .bins import Bins, Grid, diagonal
from .scores import Scores

# The prior chances of the shapes, which add up to 1.
_TREE, _PRODUCT, _LINE, _CURVE, _PLANE = 0.45, 0.1, 0.15, 0.1, 0.2
_SPLIT = 0.7
"""The chance that a side of a tree's root is split again."""
_SIGN = 0.7
"""The chance that a feature enters a product by the sign of a condition, and not as a line."""
_PRODUCT_SIZE, _SLOPE_SIZE = 0.5, 0.33
"""The prior sizes of a product and of a slope, where a step has 1."""
_STEEP = 4.0
"""How many times steeper the larger of two priors for a slope in its own units is."""
_SIZE = 1.5
"""The prior size of the difference between the sides, in multiples of the part."""
_NO_GATE = np.log(3.0)
"""The prior log-odds against there being one."""


@dataclass(frozen=True, eq=False)
class Setting:
    """All that the families need besides the scores."""

    weight: Floats
    """A table of the rows' weights, which sum to 1."""
    variance: Floats
    """A table of the variances of the rows' weighted scores."""
    clustering: Floats
    """(p,) how many times more a contrast in each feature varies because of clusters."""
    dimensions: int
    """One less than the number of arms."""
    size: float
    """The prior standard deviation of a step, in those of the noise."""
    features: int
    """How many share the prior. Those that were screened out count too."""
    own_units: bool = False
    """Whether a line or a plane may also be straight in the features' own units."""


class Posterior(NamedTuple):
    evidence: float
    """The log of the family's prior chance times its Bayes factor."""
    tables: Floats
    """(d, B, B) its mean effect."""
    jumps: Floats
    """For each condition of each feature, the chance that the effect jumps there."""
    squares: Callable[[Floats], Floats]
    """From (d,) weights on the effect's dimensions to the table of their sum's mean square."""


class Contrasts:
    """An array of contrasts. Their scores have a first axis more, for the effect's dimensions."""

    def __init__(
        self, squares: Floats, variance: Floats, size: float, dimensions: int, prior: Floats | float
    ) -> None:
        usable = (squares > 1e-9) & (variance > 0)
        squares, variance = np.where(usable, squares, 0.0), np.where(usable, variance, 1.0)
        total = variance + (size * squares) ** 2
        self.slope = size**2 * squares / total
        """From a score to the posterior mean."""
        self._variance = size**2 * variance / total
        self._curvature = self.slope * squares / (2 * variance)
        self._offset = dimensions / 2 * np.log(variance / total) + np.log(prior + 1e-300)

    def evidence(self, scores: Floats, noise: float) -> Floats:
        """Log prior chances and Bayes factors, where the variances are `noise` times as large."""
        logs = np.einsum("d...,d...->...", scores, scores)
        logs *= self._curvature
        logs /= noise
        logs += self._offset
        return logs

    def moments(self, scores: Floats, noise: float, direction: Floats) -> tuple[Floats, Floats]:
        """The posterior mean and variance of each coefficient, in one direction of the effect."""
        mean = np.tensordot(direction, scores, 1) * self.slope
        return mean, noise * (direction @ direction) * self._variance


def normalize(logs: Floats) -> tuple[Floats, Floats]:
    """Chances in proportion to exp(logs) along the last axis, and the log of the sum.

    The logs are overwritten.
    """
    top = logs.max(axis=-1, keepdims=True)
    logs -= top
    chances = np.exp(np.maximum(logs, -60.0, out=logs), out=logs)  # Tinier numbers are slow.
    total = chances.sum(axis=-1, keepdims=True)
    chances /= total
    return chances, (top + np.log(total))[..., 0]


class Trees:
    """A step at one condition, and on each side of it perhaps a step at another."""

    def __init__(self, grid: Grid, setting: Setting) -> None:
        self._grid, self._conditions = grid, grid.conditions
        prior = grid.prior / setting.features
        clustering = grid.by_condition(setting.clustering)
        size, dimensions = setting.size, setting.dimensions
        sides, corners = self._totals(setting.weight)
        side_variance, corner_variance = self._totals(setting.variance)

        variance = (side_variance * sides[::-1] ** 2).sum(axis=0) * clustering
        self._roots = Contrasts(sides[0] * sides[1], variance, size, dimensions, prior)
        self._heights = np.array([sides[1], -sides[0]])
        self._shares = shares = corners / np.maximum(sides, 1e-12)[..., None]
        variance = corner_variance * (1 - 2 * shares) + shares**2 * side_variance[..., None]
        odds = prior * _SPLIT / (1 - _SPLIT)
        self._splits = Contrasts(
            corners * (1 - shares), variance * clustering, size, dimensions, odds
        )

    def _totals(self, tables: Floats) -> tuple[Floats, Floats]:
        """Sums on each side of each root, (2, C), and there under each condition, (2, C, C)."""
        both = self._conditions @ tables @ self._conditions.T
        met = diagonal(both)
        sides = np.stack([met, self._grid.total(tables) - met], axis=-2)
        return sides, np.stack([both, met[..., None, :] - both], axis=-3)

    def posterior(self, sums: Floats, noise: float) -> Posterior:
        sides, scores = self._totals(sums)
        scores -= self._shares * sides[..., None]
        # Given the root, its two sides are independent, so the sum over all trees factorizes.
        splits, if_split = normalize(self._splits.evidence(scores, noise))
        either_way = np.logaddexp(if_split, 0.0)
        roots, evidence = normalize(self._roots.evidence(sides[:, 0], noise) + either_way.sum(0))
        splits *= (roots * np.exp(if_split - either_way))[..., None]

        def squares(direction: Floats) -> Floats:
            step, step_variance = self._roots.moments(sides[:, 0], noise, direction)
            split, split_variance = self._splits.moments(scores, noise, direction)
            # On each side the effect is step * height + split * (b - share), and b² is b.
            height, shares = self._heights, self._shares
            square = splits * (split**2 + split_variance)
            cross = 2 * splits * split * (step * height)[..., None]
            levels = roots * (step**2 + step_variance) * height**2
            levels += (square * shares**2 - cross * shares).sum(axis=-1)
            slopes = square * (1 - 2 * shares) + cross
            products = slopes[0] - slopes[1]
            diagonal(products)[:] += slopes[1].sum(axis=0) + levels[0] - levels[1]
            return self._conditions.T @ products @ self._conditions + self._grid.constant(
                levels[1].sum()
            )

        means = scores * splits
        means *= self._splits.slope

        # With a the root's condition and b the other, the sides' contrasts are a (b - share) and
        # (1 - a) (b - share). A step is a times a. The effect is centred later.
        levels = np.einsum("dsab,sab->dsa", means, self._shares)
        products = means[:, 0] - means[:, 1]
        diagonal(products)[:] += roots * sides[:, 0] * self._roots.slope
        diagonal(products)[:] += means[:, 1].sum(axis=1) - levels[:, 0] + levels[:, 1]
        return Posterior(
            evidence + np.log(_TREE * (1 - _SPLIT) ** 2),
            self._conditions.T @ products @ self._conditions,
            roots + splits.sum(axis=(0, 1)),
            squares,
        )


class Products:
    """The product of two features, each as the sign of a condition or as a line."""

    def __init__(self, grid: Grid, setting: Setting) -> None:
        signs = grid.spread([2 * each.conditions - 1 for each in grid.bins])
        lines = grid.spread([each.line[None] / 2**0.5 for each in grid.bins])
        self._factors, self._signs = np.vstack([signs, lines]), len(signs)
        chances = np.append(_SIGN * grid.prior, np.full(len(lines), 1 - _SIGN)) / setting.features
        clustering = np.append(grid.by_condition(setting.clustering), setting.clustering)

        tables, squared = np.stack([setting.weight, setting.variance]), self._factors**2
        mean, first = self._factors @ tables @ self._factors.T
        square, second = squared @ tables @ squared.T
        variance = second - 2 * mean * first + mean**2 * grid.total(setting.variance)
        # A product varies within clusters as soon as one of its factors does.
        variance *= np.minimum.outer(clustering, clustering)
        size, pairs = setting.size * _PRODUCT_SIZE, np.outer(chances, chances)
        self._grid, self._mean = grid, mean
        self._terms = Contrasts(square - mean**2, variance, size, setting.dimensions, pairs)

    def posterior(self, sums: Floats, noise: float) -> Posterior:
        scores = self._factors @ sums @ self._factors.T
        chances, evidence = normalize(self._terms.evidence(scores, noise).ravel())
        chances = chances.reshape(scores.shape[1:])

        def squares(direction: Floats) -> Floats:
            size, variance = self._terms.moments(scores, noise, direction)
            square, factors = chances * (size**2 + variance), self._factors
            table = factors.T**2 @ square @ factors**2
            table -= 2 * factors.T @ (square * self._mean) @ factors
            return table + self._grid.constant((square * self._mean**2).sum())

        means = scores * chances
        means *= self._terms.slope
        tables = self._factors.T @ means @ self._factors
        jumps = 2 * chances[: self._signs].sum(1)
        return Posterior(evidence + np.log(_PRODUCT), tables, jumps, squares)


class Smooths:
    """A line in one feature, a curve in one feature, or a plane with small slopes in them all.

    A factor's line and curve are both an effect for each level.
    """

    def __init__(self, grid: Grid, setting: Setting) -> None:
        self._conditions, count = len(grid.prior), setting.features
        lines = [each.line[None] if each.line.any() else each.curves for each in grid.bins]
        scales = [lines]
        if setting.own_units:
            shares = (diagonal(setting.weight)[span] for span in grid.spans)
            own = list(map(_own_line, grid.bins, shares, lines))
            scales += [own, [_STEEP * line for line in own]]
        members, bases, curves = [], [], [each.curves for each in grid.bins]
        for chance, blocks in *((_LINE / len(scales), s) for s in scales), (_CURVE, curves):
            ends = np.cumsum([len(block) for block in blocks])
            bases += np.split(grid.spread(blocks), ends[:-1])
            members += [(chance / count, clustering) for clustering in setting.clustering]
        for blocks in scales:
            bases.append(grid.spread(blocks) * np.sqrt(2 / count))
            members.append((_PLANE / len(scales), setting.clustering.max()))

        for basis in bases:
            # Every row is in one bin of the first feature, so this subtracts the mean from each.
            basis[:, grid.spans[0]] -= (basis @ diagonal(setting.weight))[:, None]
            if len(basis) > 1:
                basis[:] = np.linalg.eigh(basis @ setting.weight @ basis.T)[1].T @ basis
        self._basis = basis = np.vstack(bases)
        self._member = np.repeat(np.arange(len(bases)), [len(each) for each in bases])
        chances, clustering = np.array(members).T
        self._prior = np.log(chances)
        squares = (basis @ setting.weight * basis).sum(axis=1)
        variance = (basis @ setting.variance * basis).sum(axis=1) * clustering[self._member]
        size = setting.size * _SLOPE_SIZE
        self._terms = Contrasts(squares, variance, size, setting.dimensions, 1.0)

    def posterior(self, sums: Floats, noise: float) -> Posterior:
        scores = diagonal(sums) @ self._basis.T
        logs = np.bincount(self._member, self._terms.evidence(scores, noise)) + self._prior
        chances, evidence = normalize(logs)
        tables = np.zeros_like(sums)
        diagonal(tables)[:] = (scores * self._terms.slope * chances[self._member]) @ self._basis

        def squares(direction: Floats) -> Floats:
            size, variance = self._terms.moments(scores, noise, direction)
            products = np.equal.outer(self._member, self._member) * np.outer(size, size)
            products = (products + np.diag(variance)) * chances[self._member]
            return self._basis.T @ products @ self._basis

        return Posterior(float(evidence), tables, np.zeros(self._conditions), squares)


def _own_line(bins: Bins, shares: Floats, otherwise: Floats) -> Floats:
    """(1, bins) the standardized centres, where they vary among the rows with these shares."""
    shares = shares[: len(bins.centres)]
    if np.count_nonzero(shares) < 3:
        return otherwise
    line = bins.centres - np.average(bins.centres, weights=shares)
    line /= np.abs(line).max()
    line /= np.sqrt(np.average(line**2, weights=shares))
    return np.append(line, np.zeros(len(bins.line) - len(line)))[None]


def gate(
    part: Floats, residual: Floats, scores: Scores, rows: Ints, grid: Grid, setting: Setting
) -> Floats:
    """The table of the share by which a (d, n) part should grow in each row: its posterior mean."""
    own = part[:, rows]
    squares = (own**2).sum(axis=0)
    terms = [scores.weight * (own * residual).sum(axis=0), scores.weight * squares]
    terms.append(scores.variance * squares)
    score, weight, variance = (grid.conditions @ grid.margins(each) for each in terms)
    all_score, all_weight, all_variance = (each.sum() for each in terms)

    share = weight / all_weight
    variance = (variance * (1 - 2 * share) + share**2 * all_variance) * grid.by_condition(
        setting.clustering
    )
    contrasts = Contrasts(weight * (1 - share), variance, _SIZE, 1, grid.prior / setting.features)
    score = score - share * all_score
    logs = contrasts.evidence(score[None], scores.noise(residual))
    slopes = normalize(np.append(logs, _NO_GATE))[0][:-1] * score * contrasts.slope
    return np.diag(slopes @ grid.conditions) - grid.constant(slopes @ share)

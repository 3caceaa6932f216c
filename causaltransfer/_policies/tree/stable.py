"""Trees with only the splits that the data support."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import expit

from ..._data.columns import sums_by_code
from ..._types import Floats, Ints
from ..base import PolicyClass
from ..effect.model import fit_effect
from ..problem import Problem
from ..pseudo_outcomes import plain_pseudo_outcomes, values_of
from .exact import Tree
from .fitted import TreePolicy

_LEAST_TRUST = 0.08
"""The share of the model's residuals that is always kept, to place the cuts within its bins."""
_HALF_TRUST_ROWS = 200_000
"""With this many effective rows, at least half of them are kept."""
# What a split must gain, in standard errors of the effect: always; with all of the residuals
# kept; and where the effect is surely constant.
_LEAST_PRICE, _NOISE_PRICE, _DOUBT_PRICE = 0.02, 0.1, 0.4
_ODDS_OF_VARYING = 2.0


@dataclass(frozen=True)
class StableTree(Tree):
    """A decision tree with only the splits that the data support.

    `Tree` is the best tree for the rewards as they came, noise included. This class first takes
    the posterior mean of the effect over many simple shapes (small trees, lines, curves and
    products), and then finds the best tree for that, with a price on each split. Where the model
    is shown to miss something, the search goes back toward the rewards themselves.

    The result is an ordinary fitted tree. Its `proven` and `gap` compare it with `Tree`'s on the
    fitted rows, where it gives up some reward on purpose. Nothing in it is random.

    Parameters
    ----------
    depth, features, min_leaf, min_arm, budget, spend
        As for `Tree`.
    time_limit : float, optional
        Seconds after which a search returns its best tree so far. A fit makes two or three.

    Examples
    --------
    >>> import numpy as np
    >>> import causaltransfer as ct
    >>> rng = np.random.default_rng(0)
    >>> X = {"age": rng.integers(20, 80, 1000), "weight": rng.integers(50, 100, 1000)}
    >>> gain = np.where(X["age"] > 50, 1, -1) + rng.normal(0, 2, 1000)
    >>> print(ct.StableTree().fit(X, np.column_stack([np.zeros(1000), gain])))
    do not treat if age <= 50
    treat        if age > 50
    """

    def learn(self, problem: Problem) -> TreePolicy:
        from .searcher import TreeSearcher  # It loads Numba, which takes a while.

        searcher = TreeSearcher(self, problem)
        exact = searcher.fit(n_jobs=problem.n_jobs)
        columns = self.columns(list(problem.table.columns))
        smoothed = _Smoothed(problem, columns)

        def search(trust: float) -> TreePolicy:
            rewards, price = smoothed.rewards(trust), smoothed.price(trust)
            return searcher.fit(rewards=rewards, split_price=price, n_jobs=problem.n_jobs)

        tree, best = search(smoothed.least_trust), searcher.decide(exact)
        # The exact tree leads by chance alone, by about this much. A longer lead is a real shape.
        choices = len(columns) * math.sqrt(smoothed.rows)
        by_chance = (2**self.depth - 1) * math.log(2 + choices)
        lead = smoothed.chi_square(best, searcher.decide(tree))
        if self.depth and lead * (1 - smoothed.least_trust) > by_chance:
            tree = search(1 - by_chance / lead)

        shortfall = _lead(problem.rewards, best, searcher.decide(tree)).mean()
        caveats = _search_caveats(tree)
        return replace(
            tree, gap=max(0.0, float(shortfall) + exact.gap), caveats=caveats, stable=True
        )

    def effort(self, n_rows: int, n_features: int) -> float:
        model = (0.5 + 10_000 / max(n_rows, 500)) * min(1.0, 12 / max(n_features, 1)) ** 2
        return 2 * super().effort(n_rows, n_features) + model

    def title(self) -> str:
        return f"stable tree of depth {self.depth}"

    _is_maximizer = False

    def _proof_words(self, policy: TreePolicy) -> str:
        return ", keeping only the splits that held up over resamples"


def steadier_class(searched: PolicyClass) -> StableTree | None:
    """A class that follows noise less, with the same options and a depth of at most 2, if any."""
    if searched._given_rules or (isinstance(searched, StableTree) and searched.depth <= 2):
        return None
    if not isinstance(searched, Tree):
        return StableTree()
    options = {each.name: getattr(searched, each.name) for each in fields(Tree)}
    return replace(StableTree(**options), depth=min(searched.depth, 2))


class _Smoothed:
    """A problem's rewards as a model of the effect, and what that model leaves."""

    def __init__(self, problem: Problem, columns: list[str]) -> None:
        if problem.evidence is None:
            pseudo = plain_pseudo_outcomes(problem.rewards, problem.mass, problem.cost)
        else:
            pseudo = problem.evidence()
        values = values_of(problem.table)
        effect = fit_effect({name: values[name] for name in columns}, pseudo)
        means, self._log_factor, explained = effect
        self._modelled = problem.rewards - pseudo.estimated + pseudo.population[:, None] * means
        residuals = np.where(pseudo.carry[:, None] > 0, pseudo.scores - means, 0.0)
        self._residuals = pseudo.carry[:, None] * (residuals - residuals.mean(axis=1)[:, None])
        self._cluster = pseudo.cluster
        weight = self._by_unit(pseudo.carry)
        self.rows = float((weight.sum() / (_norm(weight) or 1.0)) ** 2)
        """The effective number of independent rows."""
        # Many rows, or little noise, leave the model's bins as the larger source of error.
        by_size = self.rows / (self.rows + _HALF_TRUST_ROWS)
        self.least_trust = max(_LEAST_TRUST, by_size, explained**2)

    def rewards(self, trust: float) -> Floats:
        """The model's rewards, with this share of its residuals."""
        return self._modelled + trust * self._residuals

    def price(self, trust: float) -> float:
        """What a split must add to the sum of those rewards."""
        by_arm = np.array([self._by_unit(column) for column in self._residuals.T])
        error = _norm(by_arm) * math.sqrt(2 / (len(by_arm) - 1))
        doubt = expit(-self._log_factor - math.log(_ODDS_OF_VARYING))
        return float(error * (_LEAST_PRICE + _NOISE_PRICE * trust + _DOUBT_PRICE * doubt))

    def chi_square(self, better: Ints, worse: Ints) -> float:
        """The squared lead of some decisions over others, in its standard errors; 0 for none."""
        lead = _lead(self.rewards(1.0), better, worse).sum()
        error = _norm(self._by_unit(_lead(self._residuals, better, worse)))
        return float((lead / error) ** 2) if lead > 0 and error > 0 else 0.0

    def _by_unit(self, values: Floats) -> Floats:
        return values if self._cluster is None else sums_by_code(self._cluster, values)


def _lead(rewards: Floats, better: Ints, worse: Ints) -> Floats:
    rows = np.arange(len(rewards))
    return rewards[rows, better] - rewards[rows, worse]


def _norm(values: Floats) -> float:
    """The root of the sum of squares, even where the squares would overflow or vanish."""
    unit = np.abs(values).max() or 1.0
    return float(unit * np.sqrt(((values / unit) ** 2).sum()))


def _search_caveats(tree: TreePolicy) -> tuple[str, ...]:
    """The search's notes, less the last of an unproven one, whose gap is in the model's rewards."""
    return tree.notes() if tree.proven else tree.notes()[:-1]

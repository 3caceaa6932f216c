"""Trees with only the splits that the data support."""

from __future__ import annotations

from dataclasses import dataclass

from ..denoised import Denoised
from ..effect.model import fit_effect
from ..problem import Problem
from ..pseudo_outcomes import values_of
from .exact import Tree
from .fitted import TreePolicy

_DOUBT_PRICE = 0.4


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
        pseudo, values = problem._pseudo_outcomes(), values_of(problem.table)
        columns = self.columns(list(problem.table.columns))
        effect = fit_effect({name: values[name] for name in columns}, pseudo)
        denoised = Denoised(problem.rewards, pseudo, effect, _DOUBT_PRICE)
        return self._denoised_tree(problem, denoised)[0]

    def effort(self, n_rows: int, n_features: int) -> float:
        model = (0.5 + 10_000 / max(n_rows, 500)) * min(1.0, 12 / max(n_features, 1)) ** 2
        return 2 * super().effort(n_rows, n_features) + model

    def title(self) -> str:
        return f"stable tree of depth {self.depth}"

    _is_maximizer = False
    _learn_denoised = Tree._denoised_tree

    def _proof_words(self, policy: TreePolicy) -> str:
        return ", keeping only the splits that held up over resamples"

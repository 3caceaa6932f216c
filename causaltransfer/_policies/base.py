"""What every policy class offers."""

from __future__ import annotations

import contextlib
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Generic, Self, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from .._data.columns import as_frame, clean_table
from .._exceptions import DataError, check_flag, check_jobs
from .._types import Label, Table
from .constraints import Constraint, limits_of
from .denoised import Denoised
from .policy import Policy
from .problem import Cost, Problem, read_problem

if TYPE_CHECKING:
    from .tree.searcher import TreeSearcher


Learned = TypeVar("Learned", bound=Policy, covariant=True)


class PolicyClass(ABC, Generic[Learned]):
    """A set of policies to search. For one of your own, write `learn`; the rest has defaults.

    If `learn` keeps to a limit, give the class a `budget` or a `spend`, with the meaning that they
    have for `Tree`. The best bet, the recommendation and their rivals then keep to it too.

    Attributes
    ----------
    features : list of str or None
        The columns that a policy may look at; None for all.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> class AboveMedian(ct.PolicyClass):
    ...     def learn(self, problem):
    ...         rules = [f"{name} > {x.median()}" for name, x in problem.table.items()]
    ...         return ct.Rules(rules).learn(problem)
    >>> AboveMedian().fit({"age": [30, 70], "bmi": [28, 22]}, [[1, 0], [0, 1]])
    treat if age > 50.0
    """

    features: Sequence[str] | None = None

    @abstractmethod
    def learn(self, problem: Problem) -> Learned:
        """The best policy of the class. The same problem must give the same policy.

        It is called many times, on parts of the rows and perhaps from several threads, so it
        must keep nothing from one call to the next and leave the problem as it is.

        Parameters
        ----------
        problem : Problem
            The features, and rewards that are weighted and net of cost.

        Returns
        -------
        Policy

        Examples
        --------
        >>> import causaltransfer as ct
        >>> import numpy as np
        >>> import pandas as pd
        >>> problem = ct.Problem(pd.DataFrame({"age": [30.0, 70.0]}), np.eye(2), np.ones(2))
        >>> ct.Rules([0, "age > 50"]).learn(problem)
        treat if age > 50
        """

    def fit(
        self,
        X: Table | ArrayLike,
        rewards: ArrayLike,
        *,
        cost: Cost = 0.0,
        maximize: bool = True,
        weights: ArrayLike | None = None,
        arm: ArrayLike | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> Learned:
        """Learn a policy from a table of rewards, with no study or target.

        Parameters
        ----------
        X : table or array
            The features. An array's columns are named x0, x1, ...
        rewards : array or table of shape (n, arms)
            Each row's reward under each arm, in the order of `X`. The control comes first. With
            more than two arms, a table's column names, or else the positions, are their labels.
        cost : number, one for each row, or a dict of these by arm
            In the units of the rewards. Without a dict it falls on every arm but the control.
        maximize : bool
            False where smaller rewards are better.
        weights : one number for each row, optional
            Weights for the rewards, the budget and a `min_leaf` that is a share.
        arm : one 0 or 1, or with more arms one label, for each row, optional
            The observed treatment, which only a limit on each arm's rows needs.
        seed : int
            For a class that draws random numbers.
        n_jobs : int, optional
            Threads. The policy is the same for any number.

        Returns
        -------
        Policy
            Its mean reward on these rows is an optimistic estimate of its value.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> ct.Rules([0, 1, "age > 50"]).fit({"age": [30, 70]}, [[0, 1], [0, 3]], cost=2)
        treat if age > 50
        """
        check_flag("maximize", maximize)
        check_jobs(n_jobs)
        frame = as_frame(X, "X")
        if len(frame) == 0:
            raise DataError("X has no rows. Pass at least one.")
        problem = read_problem(frame, rewards, cost, maximize, weights, arm, seed, n_jobs)
        chosen = self.for_arms(problem.labels)
        table = clean_table(frame, chosen.columns(list(frame.columns)))
        policy = chosen.learn(replace(problem, table=table))
        self._report(policy)
        return policy

    def for_arms(self, labels: Sequence[Label] | None) -> Self:
        """The class once the arms are known, for one whose options may name them.

        Parameters
        ----------
        labels : sequence or None
            Each arm's label, or None for two arms.

        Returns
        -------
        PolicyClass

        Examples
        --------
        >>> import causaltransfer as ct
        >>> ct.Rules(["call"]).for_arms(["none", "letter", "call"]).rules
        (give call to everyone,)
        """
        return self

    def columns(self, default: Sequence[str]) -> list[str]:
        """The columns that `learn` needs, given those that it gets by default.

        Parameters
        ----------
        default : list of str
            The formula's covariates, or all columns of `X`.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> ct.Tree(features=["age"]).columns(["age", "sex"])
        ['age']
        """
        if self.features is None:
            return list(default)
        if isinstance(self.features, str):
            return [self.features]
        return list(dict.fromkeys(self.features))

    def title(self) -> str:
        """A few words for a summary, such as "tree of depth 2".

        Returns
        -------
        str

        Examples
        --------
        >>> import causaltransfer as ct
        >>> ct.Tree().title()
        'tree of depth 2'
        """
        return type(self).__name__

    def log_size(self, table: pd.DataFrame) -> float:
        """An upper bound on the log of the number of distinct two-arm policies on these rows.

        Parameters
        ----------
        table : DataFrame
            The features, as floats and categories.

        Returns
        -------
        float

        Examples
        --------
        >>> import causaltransfer as ct
        >>> import pandas as pd
        >>> ct.Rules([0, 1]).log_size(pd.DataFrame())
        0.6931471805599453
        """
        return len(table) * math.log(2)

    def effort(self, n_rows: int, n_features: int) -> float:
        """The rough cost of one `learn`, in searches of `Tree(2)` on a table of the same size.

        Parameters
        ----------
        n_rows, n_features : int
            The size of the table.

        Returns
        -------
        float
            The dearer a class, the fewer orders its honest value takes.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> ct.Tree().effort(1000, 8)
        1.0
        """
        return 20.0

    # What the other stages ask of a class, so that none of them asks which class it is.

    _noun: ClassVar[str] = "policy"
    """What to call one of its policies, after "the"."""
    _is_maximizer: ClassVar[bool] = True
    """Whether its policy is the one of the class with the largest reward."""
    _reads_rewards: ClassVar[bool] = True
    """Whether other rewards can give another policy."""
    _reads_benefit: ClassVar[bool] = False
    """Whether it needs the model of the benefit."""

    @property
    def _limit_holder(self) -> object:
        """Whose `budget` and `spend` count."""
        return self

    @property
    def _constraints(self) -> tuple[Constraint, ...]:
        """What `learn` keeps to. Its rivals in the Answer then keep to the same."""
        return limits_of(self._limit_holder)

    def _with_limit(self, constraint: Constraint, amount: float) -> Self:
        """The class with another amount for one of its `_constraints`, if it can have that."""
        changed = copy.copy(self)
        with contextlib.suppress(AttributeError):  # a property, which cannot be set
            object.__setattr__(changed, constraint.option, min(amount, constraint.most))
        return changed

    @property
    def _given_rules(self) -> Sequence[object]:
        """Its members, if the user listed them."""
        return ()

    def _searcher(self, problem: Problem) -> TreeSearcher | None:
        """What does the work of `learn` faster, for many parts of one problem."""
        return None

    def _learn_denoised(self, problem: Problem, denoised: Denoised) -> tuple[Policy, float]:
        """Its policy for rewards with less noise, and the share of the residuals that they kept."""
        trust = denoised.least_trust
        return self.learn(replace(problem, rewards=denoised.rewards(trust), evidence=None)), trust

    def _search_words(self, policy: Policy) -> str:
        """How the policy was found, to end a sentence of methods."""
        return ""

    def _report(self, policy: Policy) -> None:
        """Warn of what went wrong in `fit`, where no summary will show the policy's notes."""

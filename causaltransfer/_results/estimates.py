"""The table of estimates, in the forms that statsmodels' users and table makers expect."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import pandas as pd

from .._analyses.answer import Answer
from .._analyses.cautions import Cautions
from .._analyses.findings import Findings
from .._analyses.models import user_models, user_predictions
from .._analyses.pipeline import FittedSample
from .._analyses.ratios import COLUMNS, UNDEFINED
from .._estimator.sample import Sample
from .._exceptions import DataError, check_share, listing, warn
from .._inference.decision import Decision
from .._inference.evaluator import Evaluator
from .._inference.narrow import ROBUST
from .._notes import issue

_HOOK = "__causaltransfer__"


if TYPE_CHECKING:
    import typing_extensions

    from .._policies.tree.fitted import TreePolicy

    # Where no class is named, it is the default tree. Python has such defaults from 3.13 on.
    Learned = typing_extensions.TypeVar("Learned", covariant=True, default=TreePolicy)
else:
    Learned = TypeVar("Learned", covariant=True)


class TermColumns:
    """The columns of `summary_frame`, under the names that statsmodels gives them."""

    summary_frame: Callable[..., pd.DataFrame]

    def _frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`summary_frame` with no check of its intervals."""
        raise NotImplementedError

    @property
    def params(self) -> pd.Series:
        """The estimates. Those of a learned policy are its honest, held-out figures."""
        return self._frame()["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._frame()["std_err"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values for a true value of zero."""
        return self._frame()["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The two-sided intervals.

        Parameters
        ----------
        alpha : float
            The intervals have coverage 1 - alpha.

        Returns
        -------
        DataFrame
            The lower and upper limits of each term, in the columns 0 and 1.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> lower, upper = res.conf_int(0.1).loc["ate"]
        """
        return self.summary_frame(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class EstimateMethods(TermColumns, Generic[Learned]):
    """The state of the results, and the members that read their table of estimates."""

    _found: Findings

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_models"}

    @property
    def _fitted(self) -> FittedSample:
        return self._found.fitted

    @property
    def _decision(self) -> Decision | None:
        return self._found.decision

    @property
    def _evaluator(self) -> Evaluator:
        return self._found.evaluator

    @property
    def _sample(self) -> Sample:
        return self._found.sample

    @cached_property
    def _cautions(self) -> Cautions:
        return Cautions.of(self._found)

    @cached_property
    def _answer(self) -> Answer:
        return Answer(self._found)

    def _require_policy(self, purpose: str) -> Decision:
        if self._decision is None:
            raise DataError(f"{purpose} needs a policy. Add one with learn(Tree()) or learn(rule).")
        return self._decision

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The table of estimates.

        If an interval is likely too narrow, a warning gives the robust one, unless the call did.

        Parameters
        ----------
        alpha : float
            The intervals have coverage 1 - alpha.

        Returns
        -------
        DataFrame
            One row a term: `estimate`, `std_err`, `z`, `pvalue`, `lower` and `upper`. Where `df` is
            finite, `z` is referred to Student's t.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> list(res.summary_frame().index)
        ['treat_none', 'treat_all', 'ate']
        """
        found = self._found
        if not found.overlap.concerns:
            warned = found.checked_at_once
            issue(found.too_narrow([name for name in found.terms if name not in warned], alpha))
        return self._frame(alpha)

    def _frame(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._found.estimates.frame(list(self._found.terms), alpha)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its error: a z statistic or, where `df` is finite, a t statistic."""
        return self._frame()["z"].rename(None)

    @property
    def df(self) -> pd.Series:
        """Each term's degrees of freedom, which are infinite for a normal interval."""
        return pd.Series(self._found.estimates.df.copy(), list(self._found.terms))

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance.

        Returns
        -------
        DataFrame
            A row and a column for each term.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> res.cov_params().shape
        (3, 3)
        """
        terms = list(self._found.terms)
        return pd.DataFrame(self._found.estimates.cov.copy(), terms, terms)

    def ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each arm's mean outcome over the control's, in the population and before any cost.

        A 0/1 outcome has a `risk_ratio` and an `odds_ratio`. So has survival, where they compare
        the chances of surviving, and not of the event, as the frame's corner says. Any other
        outcome that is never negative has a `mean_ratio`. The intervals come from the delta method
        on the log scale, under `cov_type`.

        Parameters
        ----------
        alpha : float
            The intervals have coverage 1 - alpha.

        Returns
        -------
        DataFrame
            A row for each ratio, as `risk_ratio[L]` with more than two arms, and the columns
            `estimate`, `lower`, `upper` and `pvalue`, which tests a ratio of 1. A ratio that is not
            defined, as with no events in an arm, is NaN, with a warning.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("I(y > 2) ~ x1 + x2", data, treat="a", source="g", policy=None)
        >>> list(res.ratios().index)
        ['risk_ratio', 'odds_ratio']
        """
        check_share("alpha", alpha)
        frame = self._cautions.hand_over(self._found.ratios(alpha)[[*COLUMNS, *ROBUST]])
        if undefined := list(frame.index[frame["estimate"].isna()]):
            warn(f"There is no {listing(undefined)}. {UNDEFINED}")
        subject = self._sample.outcome.ratio_subject
        return frame.rename_axis(columns=f"ratio {subject}") if subject else frame

    @property
    def nobs(self) -> int:
        """The rows analysed, in both samples."""
        return self._sample.n

    @property
    def cov_type(self) -> str:
        """The kind of error in `bse`: "eif", "sandwich", "robust" or "bootstrap"."""
        return self._found.estimates.cov_type

    @property
    def policy(self) -> Learned:
        """The policy, fitted on all rows. None without one, or for a rule given row by row."""
        return cast(Learned, None if self._decision is None else self._decision.policy)

    @property
    def scores(self) -> pd.DataFrame:
        """Each row's reward under `control` and `treated`, or under each of more arms' labels.

        A policy's value is the mean of the rewards that it picks.
        """
        sample = self._sample
        rewards = self._evaluator.reward_table() / sample.mass.mean()
        return pd.DataFrame(rewards, sample.index, sample.arms.headings)

    @property
    def nuisance(self) -> pd.DataFrame:
        """Each row's `mu0`, `mu1`, `propensity` and `sampling`, averaged over any repeats."""
        evaluator = self._evaluator
        return user_predictions(evaluator.plan, evaluator.predictions, self._sample.index)

    @property
    def models(self) -> dict[str, Any]:
        """The fitted model of each nuisance, or under cross-fitting a list with one a fold.

        A formula gives statsmodels results. Known scores have no entry.
        """
        return dict(self._models)

    @cached_property
    def _models(self) -> dict[str, Any]:
        return user_models(self._evaluator.plan, self._evaluator.fits)

    @property
    def model(self) -> SimpleNamespace:
        """The names that statsmodels' `summary_col` looks for."""
        precede_statsmodels()  # maketables reads this before it chooses a table's rows
        terms = list(self._found.terms)
        data = SimpleNamespace(param_names=terms)
        return SimpleNamespace(endog_names=self._sample.outcome.name, exog_names=terms, data=data)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = self.summary_frame().set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)
        return table.join(self._frame(0.1)[["lower", "upper"]].set_axis(["ci90l", "ci90u"], axis=1))

    @property
    def __maketables_depvar__(self) -> str:
        return self._sample.outcome.name

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "se_type"]

    def __maketables_stat__(self, key: str) -> Any:
        return {"N": self.nobs, "se_type": self.cov_type}.get(key)


def precede_statsmodels() -> None:
    """Have maketables, if it is in use, read our results by their own hooks.

    It gives whatever has `params`, `bse` and `pvalues` to its reader of statsmodels, which adds an
    empty row for R squared, and its public way to register a reader puts that reader last.
    """
    module = sys.modules.get("maketables.extractors")
    readers = getattr(module, "_EXTRACTOR_REGISTRY", None)
    plugin: Any = getattr(module, "PluginExtractor", None)
    if not isinstance(readers, list) or plugin is None or any(hasattr(r, _HOOK) for r in readers):
        return
    reader = plugin()
    reader.can_handle = lambda model: type(model).__module__.startswith("causaltransfer.")
    setattr(reader, _HOOK, True)
    readers.insert(0, reader)

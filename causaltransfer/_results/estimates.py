"""The table of estimates, in the forms that statsmodels' users and table makers expect."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .._data.sample import ARMS, Sample
from .._errors import DataError
from .._inference.decision import CONSTANT_TERMS, POLICY_TERMS, Decision, term_queries
from .._inference.estimate import Estimates
from .._inference.evaluator import Evaluator
from .._inference.query import Query
from .._nuisance.export import user_models
from .._nuisance.fit import NUISANCES
from .._pipeline import Study
from .._policies.base import Policy


@dataclass(frozen=True, eq=False, repr=False)
class EstimatesFront:
    _study: Study
    _decision: Decision | None
    _estimates: Estimates
    _cautions: tuple[str, ...]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_models"}

    @property
    def _evaluator(self) -> Evaluator:
        return self._study.evaluator

    @property
    def _sample(self) -> Sample:
        return self._study.evaluator.sample

    @property
    def _terms(self) -> list[str]:
        return list(CONSTANT_TERMS + POLICY_TERMS)[: len(self._estimates.values)]

    @property
    def _queries(self) -> dict[str, Query]:
        return term_queries(self._decision, self._evaluator.estimator)

    @property
    def _poor_overlap(self) -> bool:
        return bool(self._study.overlap.concerns)

    def _require_policy(self, purpose: str) -> Decision:
        if self._decision is None:
            raise DataError(f"{purpose} needs a policy. Add one with learn(Tree()) or learn(rule).")
        return self._decision

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row a term: `estimate`, `std_err`, `z`, `pvalue`, `lower` and `upper`."""
        return self._estimates.frame(self._terms, alpha)

    @property
    def params(self) -> pd.Series:
        """The estimates. Those of a learned policy are its honest, held-out figures."""
        return self.summary_frame()["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self.summary_frame()["std_err"].rename(None)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics."""
        return self.summary_frame()["z"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values for a true value of zero."""
        return self.summary_frame()["pvalue"].rename(None)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper limits, in the columns 0 and 1."""
        return self.summary_frame(alpha)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def cov_params(self) -> pd.DataFrame:
        """The estimates' covariance."""
        terms = self._terms
        return pd.DataFrame(self._estimates.cov.copy(), terms, terms)

    @property
    def nobs(self) -> int:
        """The rows analysed, in both samples."""
        return self._sample.n

    @property
    def cov_type(self) -> str:
        """The kind of error in `bse`: "eif", "sandwich" or "bootstrap"."""
        return self._estimates.cov_type

    @property
    def policy(self) -> Policy | None:
        """The policy, fitted on all rows. None without one, or for a rule given row by row."""
        return None if self._decision is None else self._decision.policy

    @property
    def scores(self) -> pd.DataFrame:
        """Each row's reward under `control` and `treated`. A value is the mean of its picks."""
        return pd.DataFrame(self._evaluator.scores(), self._sample.frame.index, list(ARMS))

    @property
    def nuisance(self) -> pd.DataFrame:
        """Each row's `mu0`, `mu1`, `propensity` and `sampling`, averaged over any repeats."""
        columns = np.column_stack([self._evaluator.predictions[name] for name in NUISANCES])
        return pd.DataFrame(columns, self._sample.frame.index, list(NUISANCES))

    @property
    def models(self) -> dict[str, Any]:
        """The fitted model of each nuisance, or under cross-fitting a list with one a fold.

        A formula gives statsmodels results. Known scores have no entry.
        """
        return dict(self._models)

    @cached_property
    def _models(self) -> dict[str, Any]:
        return user_models(self._sample, self._evaluator.plan, self._evaluator.fits)

    @property
    def model(self) -> SimpleNamespace:
        """The names that statsmodels' `summary_col` looks for."""
        terms = self._terms
        data = SimpleNamespace(param_names=terms)
        return SimpleNamespace(endog_names=self._sample.names.outcome, exog_names=terms, data=data)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.summary_frame().set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)

    @property
    def __maketables_depvar__(self) -> str:
        return self._sample.names.outcome

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "se_type"]

    def __maketables_stat__(self, key: str) -> Any:
        return {"N": self.nobs, "se_type": self.cov_type}.get(key)

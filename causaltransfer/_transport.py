"""The one call."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ._arguments import Arguments
from ._data.margins import Margins
from ._data.rows import Tables
from ._policies.tree.classes import Tree
from ._results.policy_type import Learned
from ._results.results import TransportResults, analyse
from ._types import (
    CovType,
    Engine,
    Estimator,
    FamilyName,
    FitsPolicies,
    Label,
    Measure,
    Missing,
    ModelChoice,
    Population,
    Price,
    Rule,
    ScoreChoice,
    StatsmodelsFamily,
    Table,
    Weighting,
)

_DEFAULT_POLICY: Any = Tree(depth=2)


def transport(
    formula: str,
    data: Table,
    *,
    treat: str,
    source: str | None = None,
    target: Table | Margins | None = None,
    population: Population = "target",
    policy: FitsPolicies[Learned] | Rule | None = _DEFAULT_POLICY,
    estimator: Estimator = "se",
    outcome: ModelChoice = None,
    propensity: ScoreChoice = None,
    sampling: ScoreChoice = None,
    weighting: Weighting = "scores",
    family: FamilyName | StatsmodelsFamily = "auto",
    folds: int | str | ArrayLike | None = None,
    repeats: int = 1,
    clip: float | None = None,
    normalize: bool = False,
    cov_type: CovType = "eif",
    draws: int = 200,
    cluster: str | None = None,
    weights: str | None = None,
    strata: str | None = None,
    treated: Label | None = None,
    control: Label | None = None,
    cost: Price | Mapping[Any, Price] = 0,
    maximize: bool = True,
    restrict: bool | float | None = None,
    honest: bool = True,
    orders: int | None = None,
    missing: Missing = "drop",
    horizon: float | None = None,
    measure: Measure = "survival",
    censoring: ModelChoice = None,
    dropout: ModelChoice = None,
    adjust: str | None = None,
    engine: Engine = "formulaic",
    seed: int = 0,
    n_jobs: int | None = None,
) -> TransportResults[Learned]:
    """Estimate what treatment is worth in a target population, and learn whom to treat there.

    A policy's value is the population's mean outcome were the policy followed. It is identified if,
    given the covariates, treatment is as good as random in the source, the mean outcome under each
    arm is the same in both samples, and the source covers the target. Only the last can be checked.

    Parameters
    ----------
    formula : str
        "outcome ~ covariates". One outcome model is fitted in each arm or, with the treatment on
        the right, one pooled model. "." is every column that no other argument uses.
    data : table
        Both samples stacked, or the source alone if `target` is given.
    treat : str
        The treatment's column. `treated` names its treated level where the coding does not say.
    source : str
        A column (1, True or "source" marks the source) or a condition.
    target : table or Margins
        The target's own table, in place of `source`; or its published summary, which implies
        `weighting="balance"`.
    population : {"target", "entire", "source"}
        Whose mean outcome to estimate. "source" needs no target.
    policy : policy class, rule or None
        A class to search, or a rule to value: 0, 1, a condition, a function of the table, a fitted
        policy, or a value in [0, 1] for each row.
    estimator : {"se", "direct", "ipw"}
        It drives the table and the search. "se" is doubly robust and efficient.
    outcome, propensity, sampling : str, estimator or values
        A right-hand side, a scikit-learn estimator or "auto"; by default the formula's covariate
        terms. The two scores also take known values: a number, or one for each row.
    weighting : {"scores", "balance"}
        "scores" weights by the two fitted scores. "balance" tilts each arm's weights until they
        match the population's means of the sampling model's terms exactly.
    family : str or statsmodels family
        For a formula outcome model. "auto" is logistic for a 0/1 outcome and else linear.
    folds, repeats
        Cross-fitting: a number, or a label for each row. None means none for formulas and 5 for
        other learners. Repeats average over random splits and add their spread to the errors.
    clip, normalize
        Bound both scores to [clip, 1 - clip]; scale each arm's weights to the population's size.
    cov_type : {"eif", "sandwich", "robust", "bootstrap"}
        "eif", the efficiency bound, needs all models right. The others need one side right. Direct
        and IPW have no bound and take the next that applies. The bootstrap refits `draws` times.
        "robust" is the sandwich corrected for small samples, with t intervals, and takes learners.
    cluster, weights, strata : str
        Columns of clusters, survey weights and survey strata, in either sample. With strata, the
        clusters' labels are nested within them, and intervals have their degrees of freedom.
    cost, maximize
        The cost of treating in the outcome's units, as a number or a column; False where a smaller
        outcome is better.
    restrict : bool or float
        Estimate for the region of overlap alone, which changes the estimand. A number is the most
        that the population may be denser than the source there; True means 10.
    honest : bool
        False skips the held-out value of a learned policy, which takes most of the searching.
    orders : int, optional
        How many orders of the five blocks the honest value averages over. More make it depend less
        on the seed. None takes from 3 to 40, by the size of the job.
    missing : {"drop", "raise", "indicator"}
        Incomplete rows are dropped with a warning that counts them, or refused. "indicator" keeps
        those that lack only covariates: it fills the gaps, and marks them in every model.
    horizon : float
        For a censored outcome, "Surv(time, event) ~ covariates": the time of interest. `outcome` is
        then a Cox model's right-hand side, or a scikit-survival estimator.
    measure : {"survival", "rmst"}
        The chance of surviving past the horizon, or the mean survival time up to it.
    censoring : str or estimator
        The model of censoring, given like `outcome`. "1" is Kaplan-Meier's curve in each arm.
    dropout : str or estimator
        A model for whether a source row's outcome is seen: a right-hand side, a classifier or
        "auto". With it, rows that lack the outcome are kept.
    adjust : str
        Terms for confounders that only the source records. They join the formula's in every model
        but that of sampling. A policy cannot read them.
    engine : {"formulaic", "patsy"}
    seed, n_jobs
        The same seed gives the same numbers for any `n_jobs`, and seeds unseeded learners.

    Raises
    ------
    DataError
        If the input cannot be used, or the data cannot answer.
    """
    arguments = {name: value for name, value in locals().items() if name not in ("data", "target")}
    checked = Arguments(**arguments)
    return analyse(Tables.of(data, target), checked)

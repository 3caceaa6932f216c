"""The one call."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from ._analyses.findings import analyse
from ._arguments import Arguments
from ._data.tables import Tables
from ._policies.tree.exact import Tree
from ._populations.margins import Margins
from ._results.estimates import Learned
from ._results.results import TransportResults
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
    PopulationName,
    Price,
    Rule,
    ScoreChoice,
    StatsmodelsFamily,
    Table,
    WeightingName,
)


def transport(
    formula: str,
    data: Table,
    *,
    treat: str,
    source: str | None = None,
    target: Table | Margins | None = None,
    population: PopulationName = "target",
    policy: FitsPolicies[Learned] | Rule | None = Tree(depth=2),  # type: ignore[assignment]  # noqa: B008
    estimator: Estimator = "se",
    outcome: ModelChoice = None,
    propensity: ScoreChoice = None,
    sampling: ScoreChoice = None,
    weighting: WeightingName = "scores",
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
    benefit: ModelChoice = None,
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
        "outcome ~ covariates", or "Surv(time, event) ~ covariates" for a censored outcome. One
        outcome model is fitted in each arm or, with the treatment on the right, one pooled model.
        "." is every column that no other argument uses.
    data : table
        Both samples stacked, or the source alone if `target` is given.
    treat : str
        The treatment's column.
    source : str, optional
        A column (1, True or "source" marks the source) or a condition.
    target : table or Margins, optional
        The target's own table, in place of `source`; or its published summary, which implies
        `weighting="balance"`.
    population : {"target", "entire", "source"}
        Whose mean outcome to estimate. "entire" is both samples, and "source" needs no target.
    policy : policy class, rule or None
        A class to search, or a rule to value: 0, 1, a condition, a function of the table, a fitted
        policy, or a chance of treatment for each row. With more than two arms a rule gives labels.
    estimator : {"se", "direct", "ipw"}
        It drives the table and the search. "se", the semiparametric efficient one, is doubly
        robust. "direct" uses the outcome model alone, and "ipw" the weights alone.
    outcome : str or estimator, optional
        A right-hand side, a scikit-learn estimator or "auto"; by default the formula's terms. For
        a censored outcome it is a Cox model's right-hand side, or a scikit-survival estimator.
    propensity : str, estimator or values, optional
        The same for the chance of each arm. It may also be known: a number, one for each row, or
        a dict of those by arm.
    sampling : str, estimator or values, optional
        The same for the chance of being in the source.
    weighting : {"scores", "balance"}
        "scores" weights by the two fitted scores. "balance" tilts each arm's weights until they
        match the population's means of the sampling model's terms exactly.
    family : str or statsmodels family
        For a formula outcome model. "auto" is logistic for a 0/1 outcome and else linear. The
        others are "gaussian", "binomial", "poisson" and "gamma", which has a log link.
    folds : int, str or array, optional
        Cross-fitting: a number, a column's name, a label for each row, or a column of labels for
        each repeat. None means no folds for formulas, and 5 for other learners.
    repeats : int
        Random splits to average over. Their spread is added to the errors.
    clip : float, optional
        Keep the scores this far from 0 and 1, which trades variance for bias.
    normalize : bool
        Scale each arm's weights to the population's size.
    cov_type : {"eif", "sandwich", "robust", "bootstrap"}
        "eif", the efficiency bound, needs all models right. The others need one side right.
        "robust" is the sandwich corrected for small samples, with t intervals, and also takes
        learners. Direct and IPW have no bound, and take the next kind that applies.
    draws : int
        How often the bootstrap refits every model.
    cluster, weights, strata : str, optional
        Columns of clusters, survey weights and survey strata, in either sample. With strata, the
        clusters' labels are nested within them.
    treated : label, optional
        With two arms, the treated level where the coding does not say.
    control : label, optional
        The reference arm. More than two arms need it, and there may be up to 20.
    cost : float, str or dict
        The cost of treating, in the outcome's units: a number, a column, or a dict of those by arm.
        A column holds what treating each row would cost, and not what was spent on it.
    maximize : bool
        False where a smaller outcome is better.
    restrict : bool or float, optional
        Estimate for the region of overlap alone, which changes the estimand. A number is the most
        that the population may be denser than the source there; True means 10.
    honest : bool
        False skips the held-out value of a learned policy, which takes most of the searching.
    orders : int, optional
        How many orders of the five blocks the honest value averages over. More make it depend less
        on the seed. None chooses by the size of the job, and the summary says how many.
    missing : {"drop", "raise", "indicator"}
        Incomplete rows are dropped with a warning that counts them, or refused. "indicator" keeps
        those that lack only covariates: it fills the gaps, and marks them in every model.
    horizon : float, optional
        For a censored outcome, the time of interest.
    measure : {"survival", "rmst"}
        The chance of surviving past the horizon, or the mean survival time up to it.
    censoring : str or estimator, optional
        The model of censoring, given like `outcome`. "1" is Kaplan-Meier's curve in each arm.
    dropout : str or estimator, optional
        A model for whether a source row's outcome is seen: a right-hand side, a classifier or
        "auto". With it, rows that lack the outcome are kept.
    adjust : str, optional
        Terms for confounders that only the source records, all measured before treatment. They
        join the formula's in every model but that of sampling. A policy cannot read them.
    benefit : str or estimator, optional
        The model of each person's benefit, behind `benefit()`, `Ranking` and the best bet. The
        default suits small, noisy studies. "auto" stacks it with boosted trees, for large or wide
        ones. A right-hand side or a regressor is fitted to the doubly robust scores.
    engine : {"formulaic", "patsy"}
        The library that reads the formulas.
    seed : int
        It fixes every random split and draw, and seeds learners that have no seed of their own.
    n_jobs : int, optional
        How much work runs at once, on the active joblib back end. It changes no number.

    Returns
    -------
    TransportResults
        Print its `summary()`, and act on its `best_bet`.

    Raises
    ------
    DataError
        If the input cannot be used, or the data cannot answer.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g")
    >>> res.params[["treat_none", "treat_all", "ate"]].round(2).tolist()
    [1.49, 1.84, 0.36]
    >>> res.recommendation.targeted
    True
    """
    arguments = {name: value for name, value in locals().items() if name not in ("data", "target")}
    checked = Arguments(**arguments)
    return TransportResults(analyse(Tables.of(data, target), checked))

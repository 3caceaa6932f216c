"""The fitted models as the objects that users know."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._data.formula.design import independent_columns, triangular_factor
from .._data.sample import Sample
from .fit import Fit, Part
from .models.base import FittedFormula, FormulaModel, take
from .models.learners import FittedLearner
from .plan import Plan


def user_models(sample: Sample, plan: Plan, fits: Sequence[Fit]) -> dict[str, Any]:
    """By nuisance: the fitted model, or under cross-fitting a list with one for each fold."""
    models: dict[str, list[Any]] = {}
    for fit in fits:
        for part, fitted in fit.parts.items():
            model = plan.models[part.role]
            if isinstance(model, FormulaModel) and isinstance(fitted, FittedFormula):
                shown = _statsmodels_result(sample, model, part, fit, fitted)
            else:
                inner = fitted.estimator if isinstance(fitted, FittedLearner) else fitted
                shown = copy.deepcopy(inner)
            for name, _ in part.outputs:
                models.setdefault(name, []).append(shown)
    return {name: each[0] if fits[0].labels is None else each for name, each in models.items()}


def _statsmodels_result(
    sample: Sample, model: FormulaModel, part: Part, fit: Fit, fitted: FittedFormula
) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.regression.linear_model import OLS, WLS

    design, rows = model.design, np.flatnonzero(part.training(sample, fit.labels))
    matrix, index = take(design.matrices, rows, sample.arm[rows]), sample.frame.index[rows]
    kept = independent_columns(triangular_factor(matrix))
    X = pd.DataFrame(matrix[:, kept], index, [design.names[j] for j in kept])
    names = {"outcome": sample.names.outcome, "propensity": sample.names.treat}
    y = pd.Series(part.response(sample)[rows], index, np.float64, names.get(part.role, "source"))
    weights = sample.weights[rows] if sample.weighted else None
    errors: dict[str, Any] = {"cov_type": "HC0"} if sample.weighted else {}
    if sample.cluster is not None:
        groups = np.unique(sample.cluster[rows], return_inverse=True)[1]
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # separation and non-convergence were already reported
        if model.family.name == "linear":
            return (OLS(y, X) if weights is None else WLS(y, X, weights)).fit(**errors)
        eta = model.inputs(rows, sample.arm[rows]) @ fitted.coef
        size = np.abs(X.to_numpy()).max(axis=0)
        start = np.linalg.lstsq(X.to_numpy() / size, eta, rcond=None)[0] / size
        return GLM(y, X, model.family.statsmodels(), var_weights=weights).fit(start, **errors)

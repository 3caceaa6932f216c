"""Estimates that are smooth functions of queries, by the delta method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._types import Floats
from .estimate import Estimates
from .evaluator import Evaluator
from .query import Query

Differentiable = Callable[[Floats], tuple[Floats, Floats]]
"""From k estimates to m values and their (m, k) Jacobian."""


def delta_method(
    evaluator: Evaluator, queries: Sequence[Query], function: Differentiable
) -> Estimates:
    """A function of the estimates of some queries, which differ only in their picks.

    Notes
    -----
    To first order, f(theta) varies as J theta does, where J is the Jacobian at the estimates. J
    theta is a query itself, so it gets the covariance and the degrees of freedom of any `cov_type`.
    """
    values, jacobian = function(evaluator.values(queries))
    picks = np.array(np.broadcast_arrays(*(query.picks for query in queries)))
    linear = [replace(queries[0], picks=np.tensordot(row, picks, 1)) for row in jacobian]
    found = evaluator.report(linear, quiet=True)
    robust = found.robust and replace(found.robust, values=values, trials=None)
    return replace(found, values=values, trials=None, robust=robust)

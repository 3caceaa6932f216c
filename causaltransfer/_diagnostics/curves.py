"""The gain over treating no one along a family of rules."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._data.columns import is_factor
from .._errors import DataError, warn
from .._inference.decision import term_queries, unmodelled_caution
from .._inference.estimate import with_interval
from .._inference.evaluator import Evaluator
from .._inference.learning import Trainer
from .._inference.query import Query
from .._policies.base import PolicyClass
from .._policies.features import require_complete

_POINTS = 41


def threshold_curve(evaluator: Evaluator, feature: str, alpha: float) -> pd.DataFrame:
    sample = evaluator.sample
    table = sample.features([feature])
    if is_factor(table[feature]):
        raise DataError(f"{feature!r} is a factor and has no thresholds. Use effects({feature!r}).")
    require_complete(table)
    for caution in unmodelled_caution(sample, [feature]):
        warn(caution)
    values = table[feature].to_numpy()
    cuts = np.unique(np.quantile(values[sample.valued], np.linspace(0, 1, _POINTS), method="lower"))
    frames = []
    for side, compare in (("above", np.greater), ("at or below", np.less_equal)):
        rules = [compare(values, cut) * 1.0 for cut in cuts]
        found = evaluator.estimate([Query.gain(rule, 0.0, evaluator.estimator) for rule in rules])
        columns = {"treat": side, "threshold": cuts}
        columns["share"] = [np.average(rule, weights=sample.mass) for rule in rules]
        frames.append(pd.DataFrame(columns | with_interval(found.values, found.std_err, alpha)))
    return pd.concat(frames, ignore_index=True)


def budget_curve(
    trainer: Trainer, policy_class: PolicyClass, budgets: Sequence[float], alpha: float
) -> pd.DataFrame:
    if not dataclasses.is_dataclass(policy_class) or not hasattr(policy_class, "budget"):
        raise DataError(
            "A budget needs a Tree or a Threshold. Learn one first, with learn(Tree())."
        )
    budgets = np.ravel(budgets).tolist()
    if not budgets:
        raise DataError("budgets is empty. Give shares from 0 to 1, such as [0.2, 0.5].")
    evaluator = trainer.evaluator
    decisions = [
        trainer.learn(dataclasses.replace(policy_class, budget=b), always_honest=True)
        for b in budgets
    ]
    queries = [term_queries(each, evaluator.estimator)["gain_vs_none"] for each in decisions]
    found = evaluator.estimate(queries)
    shares = [np.average(each.treat, weights=evaluator.sample.mass) for each in decisions]
    columns = {"budget": list(budgets), "share": shares}
    return pd.DataFrame(columns | with_interval(found.values, found.std_err, alpha))

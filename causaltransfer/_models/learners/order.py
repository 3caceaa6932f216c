"""Whether an estimator needs its rows in random order.

Rows are first sorted by their contents, so that no result depends on the order of the user's table.
That suits a learner that draws rows at random, as a forest does. One that cuts them into runs would
validate on covariates that it never trained on, so it gets them shuffled.
"""

from __future__ import annotations

from typing import Any

from .protocol import candidates, everything, needs_groups

_KNOWN_LIBRARIES = ("sklearn", "sksurv", "lightgbm", "xgboost", "catboost")
_READ_IN_SEQUENCE = (
    "BernoulliRBM",
    "Birch",
    "IncrementalPCA",
    "LatentDirichletAllocation",
    "MiniBatchNMF",
)
_LEAVE_ONE_OUT = ("RidgeCV", "RidgeClassifierCV")


def needs_shuffling(estimator: Any) -> bool:
    """True unless every part of it is known to treat all orders of the rows alike."""
    parts = (part for each in candidates(estimator) for part in everything(each))
    return any(_minds_order(part) for part in parts if hasattr(part, "fit"))


def _minds_order(part: Any) -> bool:
    owner = next((kind for kind in type(part).__mro__ if "fit" in vars(kind)), type(part))
    if owner.__module__.partition(".")[0] not in _KNOWN_LIBRARIES:
        return True
    given = part.get_params(deep=False)
    # Among neighbours at the same distance the first rows win, and those have the least outcomes.
    if "n_neighbors" in given or given.get("has_time") or owner.__name__ in _READ_IN_SEQUENCE:
        return True
    if hasattr(cv := given.get("cv"), "split") and not isinstance(cv, str):
        return not _ignores_order(cv)
    if "shuffle" in given:
        return not given["shuffle"]
    return "cv" in given and not (cv is None and owner.__name__ in _LEAVE_ONE_OUT)


def _ignores_order(splitter: Any) -> bool:
    from sklearn import model_selection as kinds

    always = kinds.ShuffleSplit, kinds.StratifiedShuffleSplit, kinds.LeaveOneOut, kinds.LeavePOut
    repeated = kinds.RepeatedKFold, kinds.RepeatedStratifiedKFold
    shuffles = isinstance(splitter, always + repeated) or getattr(splitter, "shuffle", False)
    return bool(shuffles) or needs_groups(splitter)

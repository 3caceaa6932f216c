"""The models that "auto" chooses, as JSON."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import DataError, import_extra
from ..._types import Floats
from .auto import BOOSTED, Smooth
from .base import Fitted
from .expansions import MOST_COLUMNS, Expansion, bases
from .families import Binomial, Family
from .learners.fitted import FittedLearner
from .softmax import Classes

_NODE_FIELDS = ("feature_idx", "num_threshold", "left", "right", "value")


@dataclass(frozen=True)
class SavedTrees:
    """Boosted trees as plain arrays."""

    family: Family
    baseline: float
    trees: tuple[Floats, ...]
    """Each is (5, nodes), in the order of _NODE_FIELDS. A leaf has no children: both are 0."""
    name = BOOSTED

    def predict(self, inputs: Floats) -> Floats:
        eta = np.full(len(inputs), self.baseline)
        for tree in self.trees:
            feature, left, right = tree[[0, 2, 3]].astype(np.int64)
            node = np.zeros(len(inputs), dtype=np.int64)
            while len(rows := np.flatnonzero(left[node])):
                at = node[rows]
                node[rows] = np.where(inputs[rows, feature[at]] <= tree[1, at], left[at], right[at])
            eta += tree[4, node]
        return self.family.mean(eta)


def is_auto(fitted: Fitted) -> bool:
    return isinstance(fitted, Smooth) or fitted.name == BOOSTED


def auto_to_json(fitted: Fitted) -> dict[str, Any]:
    if isinstance(fitted, Smooth):
        expansion = fitted.expansion
        body = {
            name: getattr(expansion, name) for name in ("centre", "spread", "columns", "limits")
        }
        body = {name: np.asarray(v).tolist() for name, v in (body | {"coef": fitted.coef}).items()}
        family: Family | Classes = fitted.family
    else:
        saved = _extract(fitted) if isinstance(fitted, FittedLearner) else fitted
        assert isinstance(saved, SavedTrees)
        body = {"baseline": saved.baseline, "trees": [tree.tolist() for tree in saved.trees]}
        family = saved.family
    return {"auto": fitted.name, "binary": isinstance(family, Binomial), **body}


def auto_from_json(saved: dict[str, Any], width: int) -> Fitted:
    """`width` is the number of input columns."""
    name, family = saved["auto"], Binomial() if saved["binary"] else Family()
    if name == BOOSTED:
        trees = tuple(_checked_tree(tree, width) for tree in saved["trees"])
        return SavedTrees(family, float(saved["baseline"]), trees)
    centre, spread, coef = (np.array(saved[key], float) for key in ("centre", "spread", "coef"))
    expansion = Expansion(name, centre, spread)
    if saved["columns"] is not None:
        import_extra("sklearn", "ml", 'A saved rule from outcome="auto"')
        columns, limits = np.array(saved["columns"], np.int64), np.array(saved["limits"], float)
        transformer, size = bases()[name]
        if size(len(columns)) > MOST_COLUMNS:
            raise ValueError("its basis is too wide")
        expansion = Expansion(name, centre, spread, transformer.fit(limits), columns, limits)
    smooth = Smooth(expansion, family, np.zeros(len(coef)), coef)
    if not np.isfinite(smooth.predict(np.zeros((1, width)))).all():
        raise ValueError("its model does not give numbers")
    return smooth


def _checked_tree(saved: Any, width: int) -> Floats:
    tree = np.array(saved, dtype=np.float64)
    feature, _, left, right, _ = tree
    inner = np.flatnonzero(left)
    children = np.array([left[inner], right[inner]])
    # Children come after their parents, so every walk ends.
    ordered = ((inner < children) & (children < len(left))).all() and not (children % 1).any()
    if not (np.isfinite(tree).all() and ordered and np.isin(feature, range(width)).all()):
        raise ValueError("a boosted tree is malformed")
    return tree


def _extract(fitted: FittedLearner) -> SavedTrees:
    """scikit-learn keeps its trees in private attributes, so the copy is tested against it."""
    model, family = fitted.estimator, Binomial() if fitted.classes else Family()
    try:
        nodes = [step[0].nodes for step in model._predictors]
        trees = tuple(np.array([each[key] for key in _NODE_FIELDS], float) for each in nodes)
        saved = SavedTrees(family, float(model._baseline_prediction.item()), trees)
        cuts = np.concatenate([tree[1] for tree in trees])
        probe = np.random.default_rng(0).choice(cuts, (1000, model.n_features_in_))
        if np.allclose(saved.predict(probe), fitted.predict(probe), rtol=1e-10, atol=0):
            return saved
    except (AttributeError, LookupError, ValueError):
        pass
    raise DataError(
        "Boosted trees from this version of scikit-learn cannot be saved as JSON. Learn a Tree or "
        "an MLP, which always save."
    )

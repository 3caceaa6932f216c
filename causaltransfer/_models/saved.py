"""Outcome models as JSON, for a saved plug-in rule."""

from __future__ import annotations

import contextlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.covariates import Filling
from .._data.formula import engines
from .._data.formula.expressions import Expression, rewrite
from .._data.formula.matrices import Encoder, check_width
from .._data.formula.parsing import Terms
from .._data.formula.safety import check_expression
from .._exceptions import DataError, import_extra
from .._types import Floats
from .auto import BOOSTED, MOST_COLUMNS, Expansion, Smooth, bases
from .base import Fitted
from .cox import CoxMeans
from .families import Binomial, Family, Wrapped
from .glm import FittedFormula
from .learners.estimator import FittedLearner
from .multinomial import Classes
from .predictor import OutcomePredictor

_LINKS = ("Log", "Probit", "CLogLog", "LogLog", "Cauchy", "InversePower", "InverseSquared", "Sqrt")
_BUILT_IN = {family.link: family for family in (Family, Binomial)}
_NODE_FIELDS = ("feature_idx", "num_threshold", "left", "right", "value")


def predictor_to_json(predictor: OutcomePredictor) -> dict[str, Any]:
    encoder = predictor.encoder
    plain = all(isinstance(f, FittedFormula | CoxMeans) or is_auto(f) for f in predictor.fitted)
    if not plain or encoder.engine != "formulaic":
        raise DataError(
            'A plug-in rule can be saved only when its outcome model is a formula or "auto", under '
            "the default engine, since a saved policy holds no pickle. Learn a Tree or an MLP, "
            "which always save, or pickle the policy yourself."
        )
    for expression in encoder.terms.expressions:
        check_expression(expression)
    # The state is formulaic's own affair, so the copy is tested against the original.
    with contextlib.suppress(AttributeError, LookupError, TypeError):
        saved = _to_json(predictor)
        if _is_faithful(saved, predictor):
            return saved
    raise DataError(
        "The formula's knots, means or levels cannot be saved faithfully with this version of "
        "formulaic. Compute the terms as columns, or learn a Tree or an MLP, which always save."
    )


def _to_json(predictor: OutcomePredictor) -> dict[str, Any]:
    encoder = predictor.encoder
    labels = {} if predictor.labels is None else {"labels": list(predictor.labels)}
    return (
        labels
        | predictor.filling.to_json()
        | {
            "terms": [[str(part) for part in product] for product in encoder.terms.products],
            "state": engines.export_state(encoder.state),
            "treat": predictor.treat,
            "levels": predictor.levels,
            "columns": predictor.columns,
            "arms": [_model_to_json(fitted) for fitted in predictor.fitted],
        }
    )


def _is_faithful(saved: dict[str, Any], predictor: OutcomePredictor) -> bool:
    if predictor.specimen is None:  # it was loaded
        return True
    try:
        copy = predictor_from_json(json.loads(json.dumps(saved))).means(predictor.specimen)
    except DataError:
        return False
    return np.allclose(copy, predictor.means(predictor.specimen), rtol=1e-8, equal_nan=True)


def predictor_from_json(saved: dict[str, Any]) -> OutcomePredictor:
    products = ([Expression.parse(rewrite(text)) for text in product] for product in saved["terms"])
    terms = Terms(tuple(map(tuple, products)))
    for expression in terms.expressions:
        check_expression(expression)
    check_width(terms)
    state = engines.import_state(terms.products, saved["state"])
    columns = [int(column) for column in saved["columns"]]
    fitted = tuple(_model_from_json(arm, len(columns)) for arm in saved["arms"])
    labels = tuple(saved["labels"]) if "labels" in saved else None
    if len(fitted) != (2 if labels is None else len(set(labels))):
        raise ValueError("it has not one model for each arm")
    encoder, levels = Encoder(terms, "formulaic", state, None), dict(saved["levels"])
    filling = Filling.from_json(saved, levels)
    return OutcomePredictor(
        encoder, str(saved["treat"]), levels, fitted, columns, labels, None, filling
    )


def _model_to_json(fitted: Fitted) -> dict[str, Any]:
    if isinstance(fitted, CoxMeans):
        return fitted.to_json()
    if not isinstance(fitted, FittedFormula):
        return auto_to_json(fitted)
    family = fitted.family
    if family.link not in (*_BUILT_IN, *_LINKS):
        raise DataError(f"A model with the {family.link} link cannot be saved. Use another link.")
    return {"family": family.name, "link": family.link, "coef": fitted.coef.tolist()}


def _model_from_json(saved: dict[str, Any], width: int) -> Fitted:
    if "cox" in saved:
        return CoxMeans.from_json(saved, width)
    if "auto" in saved:
        return auto_from_json(saved, width)
    coef, family = np.array(saved["coef"], dtype=np.float64), _family(saved["link"])
    if coef.shape != (width,) or not np.isfinite(coef).all():
        raise ValueError("the coefficients are not one number for each column")
    family.name = str(saved["family"])
    return FittedFormula(family, coef, True)


def _family(link: str) -> Family:
    """Prediction needs the link alone."""
    if link in _BUILT_IN:
        return _BUILT_IN[link]()
    if link not in _LINKS:
        raise ValueError(f"the link {link!r} is not known")
    from statsmodels.genmod import families

    return Wrapped(families.Gaussian(getattr(families.links, link)(), check_link=False))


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

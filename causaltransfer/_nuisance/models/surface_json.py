"""Outcome models as JSON, for a saved plug-in rule."""

from __future__ import annotations

import contextlib
import json
from typing import Any

import numpy as np

from ..._data.filling import Filling
from ..._data.formula import engines
from ..._data.formula.design import Encoder
from ..._data.formula.expressions import Expression, rewrite
from ..._data.formula.limits import check_width
from ..._data.formula.safety import check_expression
from ..._data.formula.terms import Terms
from ..._errors import DataError
from ..survival.means import CoxMeans
from .auto_json import auto_from_json, auto_to_json, is_auto
from .base import Fitted
from .families import Binomial, Family, Wrapped
from .formula import FittedFormula
from .surface import Surface

_LINKS = ("Log", "Probit", "CLogLog", "LogLog", "Cauchy", "InversePower", "InverseSquared", "Sqrt")
_BUILT_IN = {family.link: family for family in (Family, Binomial)}


def surface_to_json(surface: Surface) -> dict[str, Any]:
    encoder = surface.encoder
    plain = all(isinstance(f, FittedFormula | CoxMeans) or is_auto(f) for f in surface.fitted)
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
        saved = _to_json(surface)
        if _is_faithful(saved, surface):
            return saved
    raise DataError(
        "The formula's knots, means or levels cannot be saved faithfully with this version of "
        "formulaic. Compute the terms as columns, or learn a Tree or an MLP, which always save."
    )


def _to_json(surface: Surface) -> dict[str, Any]:
    encoder = surface.encoder
    labels = {} if surface.labels is None else {"labels": list(surface.labels)}
    return (
        labels
        | surface.filling.to_json()
        | {
            "terms": [[str(part) for part in product] for product in encoder.terms.products],
            "state": engines.export_state(encoder.state),
            "treat": surface.treat,
            "levels": surface.levels,
            "columns": surface.columns,
            "arms": [_model_to_json(fitted) for fitted in surface.fitted],
        }
    )


def _is_faithful(saved: dict[str, Any], surface: Surface) -> bool:
    if surface.specimen is None:  # it was loaded
        return True
    try:
        copy = surface_from_json(json.loads(json.dumps(saved))).means(surface.specimen)
    except DataError:
        return False
    return np.allclose(copy, surface.means(surface.specimen), rtol=1e-8, equal_nan=True)


def surface_from_json(saved: dict[str, Any]) -> Surface:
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
    return Surface(encoder, str(saved["treat"]), levels, fitted, columns, labels, None, filling)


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

"""Formula outcome models as JSON, for a saved plug-in rule."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._data import engines
from .._data.design import Encoder, check_width
from .._data.expressions import Expression, rewrite
from .._data.formula import Terms
from .._data.safety import check_expression
from .._errors import DataError
from .families import Family, Logistic, Wrapped
from .models import FittedFormula
from .surface import Surface

_LINKS = ("Log", "Probit", "CLogLog", "LogLog", "Cauchy", "InversePower", "InverseSquared", "Sqrt")
_BUILT_IN = {family.link: family for family in (Family, Logistic)}


def surface_to_json(surface: Surface) -> dict[str, Any]:
    encoder = surface.encoder
    formulas = [fitted for fitted in surface.fitted if isinstance(fitted, FittedFormula)]
    if not formulas or encoder.engine != "formulaic":
        raise DataError(
            "A plug-in rule can be saved only when its outcome model is a formula under the "
            "default engine, since a saved policy holds no pickle. Learn a Tree or an MLP, which "
            "always save, or pickle the policy yourself."
        )
    family = formulas[0].family
    if family.link not in (*_BUILT_IN, *_LINKS):
        raise DataError(f"A model with the {family.link} link cannot be saved. Use another link.")
    for expression in encoder.terms.expressions:
        check_expression(expression)
    return {
        "terms": [[str(part) for part in product] for product in encoder.terms.products],
        "state": engines.export_state(encoder.state),
        "treat": surface.treat,
        "levels": surface.levels,
        "family": family.name,
        "link": family.link,
        "coef": [fitted.coef.tolist() for fitted in formulas],
    }


def surface_from_json(saved: dict[str, Any]) -> Surface:
    products = ([Expression.parse(rewrite(text)) for text in product] for product in saved["terms"])
    terms = Terms(tuple(map(tuple, products)))
    for expression in terms.expressions:
        check_expression(expression)
    check_width(terms)
    coef = np.array(saved["coef"], dtype=np.float64)
    if coef.ndim != 2 or len(coef) != 2 or not np.isfinite(coef).all():
        raise ValueError("the coefficients are not two rows of numbers")
    family = _family(saved["link"])
    family.name = str(saved["family"])
    encoder = Encoder(
        terms, "formulaic", engines.import_state(terms.products, saved["state"]), None
    )
    fitted = tuple(FittedFormula(family, row, True) for row in coef)
    return Surface(encoder, str(saved["treat"]), dict(saved["levels"]), fitted, slice(None))


def _family(link: str) -> Family:
    """Prediction needs the link alone."""
    if link in _BUILT_IN:
        return _BUILT_IN[link]()
    if link not in _LINKS:
        raise ValueError(f"the link {link!r} is not known")
    from statsmodels.genmod import families

    return Wrapped(families.Gaussian(getattr(families.links, link)(), check_link=False))

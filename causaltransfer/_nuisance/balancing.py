"""The nuisances that `weighting="balance"` and a target of published margins add to a plan."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from .._arguments import Arguments, is_side
from .._data.formula.design import Design, build_design
from .._data.formula.expressions import Expression
from .._data.formula.terms import Terms
from .._data.published import Entry
from .._data.sample import Sample
from .models.tilt import TiltModel
from .records.base import Nuisance
from .records.tilt import ArmTilts, PopulationTilt


def is_balanced(sample: Sample, arguments: Arguments) -> bool:
    return arguments.weighting == "balance" or sample.published is not None


def needs_sampling_score(sample: Sample, arguments: Arguments) -> bool:
    """The tilts take the place of a formula for it. A learner's or a known score is their base."""
    formula = arguments.sampling is None or is_side(arguments.sampling)
    return not (formula and is_balanced(sample, arguments))


def make_tilts(
    sample: Sample, arguments: Arguments, terms: Terms, design_of: Callable[[Terms], Design]
) -> list[Nuisance]:
    """`terms` are the sampling model's. Under margins they list the columns to balance."""
    if not is_balanced(sample, arguments):
        return []
    everyone, tilts = np.ones(sample.n, dtype=bool), list[Nuisance]()
    if sample.published is None:
        model = TiltModel(design_of(terms))
    else:
        entries = sample.published.entries
        model = _margins_model(entries, sample.n)
        tilts.append(PopulationTilt("population", "Target", sample, everyone, sample.mass, model))
        if len(kept := [each for each in entries if each.column in terms.columns]) < len(entries):
            model = _margins_model(kept, sample.n)
    return [*tilts, ArmTilts("tilt", "Balancing", sample, everyone, sample.mass, model)]


def _margins_model(entries: Sequence[Entry], n: int) -> TiltModel:
    table = pd.DataFrame({each.name: each.z for each in entries}, pd.RangeIndex(n))
    terms = Terms(((), *((Expression.column(each.name),) for each in entries)))
    return TiltModel(build_design(terms, table, "formulaic"))

"""Whose mean outcome is estimated, and the weights that take the source there."""

from __future__ import annotations

from .._arguments import Arguments
from .._data.tables import Tables
from .margins import Margins
from .population import Entire, Population, Source, TargetRows
from .published import published_population

_BY_NAME = {each.name: each for each in (TargetRows, Entire, Source)}


def read_population(tables: Tables, arguments: Arguments) -> Population:
    """`target=` may be a population itself, or margins. Else `population=` names one."""
    given = tables.description
    if isinstance(given, Margins):
        return published_population(given, tables.frame, arguments)
    return given if isinstance(given, Population) else _BY_NAME[arguments.population]()

"""Which rows are the source, which the target, and which the population to be valued."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arguments import Arguments
from .._errors import DataError, suggest
from .._types import Bools, Floats
from .codings import code_source
from .conditions import Condition
from .frames import require_columns
from .margins import Margins, entry_name
from .rows import Tables
from .sampling import FEW_UNITS, kish_size


@dataclass(frozen=True)
class Membership:
    """The sample of each of the user's rows."""

    source: Bools
    used: Bools
    """The rows that count: those in a sample that the population needs."""
    unplaced: int
    """How many rows do not say which sample they are in."""
    marker: str | None
    """The user's column or condition, and the columns that it reads."""
    columns: tuple[str, ...]
    population: str
    """The sample whose rows are valued."""

    @property
    def valued(self) -> Bools:
        return valued_rows(self.source, self.population) & self.used

    def narrowed(self, rows: Bools, detail: str) -> Membership:
        """The same with only some rows used. Refuses to lose a whole sample."""
        used, detail = self.used & rows, detail.rstrip(". ")
        advice = f"Check source={self.marker!r}." if self.marker else "Check the tables."
        if not (self.source & used).any():
            raise DataError(f"There are no source rows{detail}. {advice}")
        if self.population != "source" and not (~self.source & used).any():
            raise DataError(
                f"There are no target rows{detail}. {advice} To analyse the study alone, use "
                'population="source".'
            )
        return replace(self, used=used)


def read_membership(tables: Tables, source: str | None, population: str) -> Membership:
    if tables.margins is not None:
        if source is not None:
            raise DataError(
                "With margins as the target, every row is in the source. Leave source= out, and "
                "pass the source's rows alone."
            )
        population = "source"  # the rows that are valued, once they are weighted
    marks, columns = _read_marks(tables, source, population)
    unplaced = np.isnan(marks)
    everyone = Membership(marks == 1, ~unplaced, int(unplaced.sum()), source, columns, population)
    return everyone.narrowed(everyone.source if population == "source" else everyone.used, "")


def read_margins(tables: Tables, arguments: Arguments) -> Margins | None:
    """The margins that the population has, if any. Refuses what cannot go with them."""
    margins = tables.margins
    if margins is None or arguments.population == "source":
        return None
    refusals = {
        'population="entire" needs the target\'s rows. Use "target".': (
            arguments.population == "entire"
        ),
        "restrict= cannot narrow a population that has no rows. Leave it out.": arguments.restrict,
        "sampling= has no use, as the margins say what is matched. Leave it out.": (
            arguments.sampling is not None
        ),
    }
    for reason, applies in refusals.items():
        if applies:
            raise DataError(f"With margins as the target, {reason}")
    columns = [str(name) for name in tables.frame.columns]
    for kind in ("means", "medians", "shares"):
        for name in getattr(margins, kind):
            if name not in columns:
                raise DataError(
                    f"{entry_name(kind, name)} names no column of the source. "
                    + suggest(name, columns)
                )
    return margins


def valued_rows(source: Bools, population: str) -> Bools:
    return {"target": ~source, "source": source, "entire": np.ones_like(source)}[population]


def check_target_size(weights: Floats) -> list[str]:
    """A caution where the target's rows, or its weights, give too little to estimate from."""
    if len(weights) == 0 or (size := kish_size(weights)) >= FEW_UNITS:
        return []
    return [
        f"The target has an effective size of only {size:.3g} rows. The errors then describe these "
        "rows, and understate the doubt about any population behind them."
    ]


def split_lone_site(cluster: Floats, target: Bools, name: str) -> tuple[Floats, list[str]]:
    """Clusters in which a target that is one of them has its rows as units, and a note if so."""
    labelled = target & ~np.isnan(cluster)
    if labelled.sum() < 2 or np.ptp(cluster[labelled]) > 0:
        return cluster, []
    split = cluster.copy()
    split[labelled] = np.nanmax(cluster) + 1 + np.arange(labelled.sum())
    return split, [
        f"The target is a single cluster of {name!r}. The estimates are for that very one, so its "
        "rows are the units. The errors do not allow for its outcomes departing from the source's "
        "as one cluster's do from another's."
    ]


def _read_marks(tables: Tables, source: object, population: str) -> tuple[Floats, tuple[str, ...]]:
    """1, 0 or NaN for each row, and the columns that said so."""
    frame = tables.frame
    if len(tables.indexes) == 2:
        if source is not None:
            raise DataError("Give source= for one stacked table, or target= for two, not both.")
        return (np.arange(len(frame)) < len(tables.indexes[0])).astype(np.float64), ()
    if source is None:
        if population != "source":
            raise DataError(
                "Say which rows are the source with source= (a column or a condition), or pass "
                'the target\'s table as target=. To analyse one study, use population="source".'
            )
        return np.ones(len(frame)), ()
    if not isinstance(source, str):
        raise DataError("source must be a column's name or a condition, as text.")
    if source in frame.columns or source.isidentifier():
        require_columns(frame, [source])
        return code_source(frame[source]), (source,)
    condition = Condition(source)
    return condition.truth(frame), condition.columns

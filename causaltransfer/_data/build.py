"""From the user's tables and formulas to one validated sample."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._errors import DataError, listing
from .._types import Bools, Floats
from . import study
from .codings import code_outcome, code_treatment, without_marks
from .columns import as_factor, clean_table, is_factor
from .formula.design import build_design, check_width
from .formula.expressions import Expression, alias
from .formula.terms import Terms, parse_outcome, parse_terms, split_formula
from .frames import require_columns
from .levels import check_levels, unsupported_rows
from .rows import Rows, Tables
from .sample import ARMS, Names, Sample, valued_rows


@dataclass(frozen=True)
class Request:
    """The arguments of `transport` that the data stage reads."""

    formula: str
    treat: str
    source: Any
    population: str
    sides: Mapping[str, str]
    """The right-hand sides that were given for single models."""
    cluster: str | None
    weights: str | None
    treated: Any
    cost: Any
    maximize: bool
    missing: str
    engine: str
    known_sampling: bool
    skip_unseen: bool
    """Leave out rows with a level that an arm lacks, in place of refusing them."""


@dataclass(frozen=True)
class Prepared:
    sample: Sample
    terms: dict[str, Terms]
    """The terms of the "outcome", "propensity" and "sampling" models."""
    cautions: tuple[str, ...]
    notes: tuple[str, ...]
    complete: Bools
    """Which of the user's rows would be analysed if none were excluded for lack of overlap."""


def prepare(tables: Tables, request: Request, exclude: Bools | None = None) -> Prepared:
    """Validate everything, drop incomplete rows and those in `exclude`, and freeze the rest."""
    frame = tables.frame
    marks, source_columns = study.read_source(tables, request.source, request.population)
    response, terms, covariates = _read_formulas(tables, request, source_columns)
    source = marks == 1
    used = source if request.population == "source" else ~np.isnan(marks)
    _require_both_samples(source, used, request, "")

    weights, unweighted, notes = np.ones(len(frame)), list[str](), []
    if request.weights is not None:
        weights, unweighted = study.read_weights(frame[request.weights], source, used)
        notes += [
            f"The {where} has no survey weights: its rows count equally." for where in unweighted
        ]
        if (zeros := (used & (weights == 0)).sum()) > 0:
            notes.append(f"{zeros:,} rows have weight zero and are ignored.")
        used = used & (weights > 0)
        _require_both_samples(source, used, request, " with a weight above zero")

    observed = source & used
    parts = (part for side in terms.values() for part in side.expressions)
    factors = {part.declared_factor for part in parts if part.declared_factor}
    columns = dict.fromkeys(name for side in terms.values() for name in side.columns)
    columns = dict.fromkeys([*covariates, *(name for name in columns if name != request.treat)])
    table = clean_table(_blank(frame, list(columns), used), columns, factors)
    arm, treated = code_treatment(frame[request.treat][observed], request.treated)
    arm = _spread(arm, observed, -1)
    outcome = _spread(_read_outcome(frame, observed, response), observed, 0)
    _check_treatment_terms(terms["outcome"], request.treat, treated)
    cost = study.read_cost(frame, request.cost, valued_rows(source, request.population) & used)

    gaps = {name: table[name].isna().to_numpy() for name in columns}
    gaps |= {str(response): np.isnan(outcome), request.treat: np.isnan(arm)}
    gaps[str(request.cost)] = gaps.get(str(request.cost), False) | np.isnan(cost)
    cluster = None
    if request.cluster is not None:
        cluster = study.read_clusters(frame[request.cluster], source)
        gaps[request.cluster] = gaps.get(request.cluster, False) | np.isnan(cluster)
    complete, cautions = _drop_incomplete(gaps, marks, used, request)

    kept = complete.copy()
    if request.skip_unseen:
        kept[complete] = ~unsupported_rows(table[complete], arm[complete])
    if exclude is not None:
        kept &= ~exclude
    _require_both_samples(source, kept, request, " left to use. " + " ".join(cautions))
    if not kept.all():
        frame, table = frame[kept], _subset(table, kept)
    arm = arm[kept].astype(np.int8)
    _check_arms(arm, outcome[kept], str(response))
    if cluster is not None:
        cluster = np.unique(cluster[kept], return_inverse=True)[1]
        cautions += study.check_clusters(cluster, arm, str(request.cluster))
    cautions += study.check_target_size(weights[kept][arm < 0])
    for side in dict.fromkeys(terms.values()):
        check_width(side, table)
    cautions += check_levels(table, arm, valued_rows(arm >= 0, request.population))

    # The samples' relative weight has a meaning only in their union, or beside a known score.
    by_sample = bool(unweighted) or not (request.population == "entire" or request.known_sampling)
    price = request.cost if isinstance(request.cost, str) else float(request.cost)
    sample = Sample(
        frame=frame,
        table=table,
        arm=arm,
        outcome=outcome[kept],
        weights=study.scale_weights(weights[kept], arm >= 0, by_sample),
        cluster=cluster,
        cost=cost[kept],
        sign=1.0 if request.maximize else -1.0,
        population=request.population,
        names=Names(_title(response), response.columns, request.treat, treated, covariates, price),
        rows=Rows(tables.indexes, kept, source),
        weighted=request.weights is not None,
    )
    return Prepared(sample, terms, tuple(cautions), tuple(notes), complete)


def _read_formulas(
    tables: Tables, request: Request, source_columns: tuple[str, ...]
) -> tuple[Expression, dict[str, Terms], tuple[str, ...]]:
    """The outcome, each model's terms and the formula's covariates, checked against the data."""
    left, right = split_formula(request.formula)
    response, treat = parse_outcome(left, request.engine), request.treat
    first = tables.headers[0]
    require_columns(first, [*response.columns, treat])
    design_columns = [name for name in (request.weights, request.cluster) if name is not None]
    require_columns(tables.frame, design_columns)
    reserved = {*response.columns, treat, *source_columns, *design_columns}
    dot = [name for name in first.columns if name not in reserved]

    main = parse_terms(right, request.engine, dot)
    plain = main.covariate_terms(treat)
    terms = {"outcome": main, "propensity": plain, "sampling": plain}
    terms |= {
        model: parse_terms(side, request.engine, dot) for model, side in request.sides.items()
    }
    for model, side in [("outcome", main), *terms.items()]:
        barred = [treat] * (model != "outcome") + list(response.columns) * response.is_column
        barred += [name for name in source_columns if name == request.source]
        if wrong := [name for name in side.columns if name in barred]:
            raise DataError(
                f"The {model} model cannot have {listing(wrong)} among its covariates. Remove it "
                "from the right-hand side."
            )
        names = [name for name in side.columns if name != treat]
        require_columns(first, names)
        if len(tables.headers) == 2 and request.population != "source":
            require_columns(tables.headers[1], names, "the target")
    if treat in response.columns:
        raise DataError(f"{treat!r} is both the outcome and the treatment. Name two columns.")
    return response, terms, plain.columns


def _check_treatment_terms(terms: Terms, treat: str, treated: str) -> None:
    """A comparison with the user's own labels would never hold once they are recoded."""
    for part in terms.expressions:
        if treated != "1" and re.search(rf"{alias(treat)} [<>=!]|[<>=] {alias(treat)}", part.code):
            raise DataError(
                f"In a formula the treatment is 1 for {treated!r} and else 0, so {str(part)!r} "
                f"does not mean what it says. Write plain {treat} in its place."
            )


def _read_outcome(frame: pd.DataFrame, rows: Bools, response: Expression) -> Floats:
    """The outcome of the given rows, NaN where missing."""
    if response.is_column:
        return code_outcome(frame[response.columns[0]][rows])
    table = clean_table(frame.loc[rows, list(response.columns)], response.columns)
    table = pd.DataFrame({name: without_marks(column) for name, column in table.items()})
    present = table.notna().all(axis=1).to_numpy()
    if not present.any():
        return np.full(len(table), np.nan)
    matrix = build_design(Terms(((response,),)), table[present], "formulaic").matrices[0]
    if matrix.shape[1] != 1:
        raise DataError(f"The outcome {str(response)!r} must give one number for each row.")
    return _spread(matrix[:, 0], present, np.nan)


def _drop_incomplete(
    gaps: Mapping[str, Bools], marks: Floats, used: Bools, request: Request
) -> tuple[Bools, list[str]]:
    """The complete rows, and a caution that counts the others by column and sample."""
    complete, unplaced = used.copy(), int(np.isnan(marks).sum())
    counts = [f"{request.source} ({unplaced:,} rows in neither sample)"] * (unplaced > 0)
    for name, absent in gaps.items():
        if (absent & used).any():
            complete &= ~absent
            tally = {"source": absent & used & (marks == 1), "target": absent & used & (marks == 0)}
            parts = [f"{rows.sum():,} {where}" for where, rows in tally.items() if rows.any()]
            counts.append(f"{name} ({', '.join(parts)})")
    if not counts:
        return complete, []
    dropped = int(used.sum() - complete.sum()) + unplaced
    rows = f"{dropped:,} row{'s' * (dropped > 1)} with missing values"
    if request.missing == "raise":
        raise DataError(f'Found {rows}: {"; ".join(counts)}. Fill them in, or pass missing="drop".')
    return complete, [f"Dropped {rows}: {'; '.join(counts)}."]


def _require_both_samples(source: Bools, rows: Bools, request: Request, detail: str) -> None:
    marked = f"Check source={request.source!r}." if request.source else "Check the tables."
    if not (source & rows).any():
        raise DataError(f"There are no source rows{detail.rstrip('. ')}. {marked}")
    if request.population != "source" and not (~source & rows).any():
        raise DataError(
            f"There are no target rows{detail.rstrip('. ')}. {marked} To analyse the study alone, "
            'use population="source".'
        )


def _check_arms(arm: np.ndarray, outcome: Floats, name: str) -> None:
    for a, label in enumerate(ARMS):
        if (count := (arm == a).sum()) < 2:
            raise DataError(
                f"The source's {label} arm has {count} usable rows. Each arm needs at least two "
                "with an outcome and all covariates."
            )
    if np.ptp(outcome[arm >= 0]) == 0:
        raise DataError(
            f"The outcome {name!r} is {outcome[arm >= 0][0]:g} in every source row, so there is "
            "nothing to estimate. Check the column."
        )


def _blank(frame: pd.DataFrame, names: list[str], used: Bools) -> pd.DataFrame:
    """The named columns, emptied in the rows that are not used so that those are never read."""
    if used.all():
        return frame
    return pd.DataFrame({name: frame[name].where(used).array for name in names}, index=frame.index)


def _subset(table: pd.DataFrame, rows: Bools) -> pd.DataFrame:
    table = table[rows].reset_index(drop=True)
    columns = {name: as_factor(col) if is_factor(col) else col for name, col in table.items()}
    return pd.DataFrame(columns, index=table.index, copy=False)


def _spread(values: Floats, rows: Bools, filler: float) -> Floats:
    full = np.full(len(rows), filler, dtype=np.float64)
    full[rows] = values
    return full


def _title(response: Expression) -> str:
    return response.columns[0] if response.is_column else str(response)

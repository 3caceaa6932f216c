"""From the user's tables and arguments to one validated sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arguments import Arguments, is_known
from .._types import Bools
from .arms import check_arm_sizes, read_arms, read_costs, read_prices
from .covariates import read_covariates
from .formula.limits import check_width
from .formula.terms import Terms
from .incomplete import drop_incomplete
from .levels import check_confounder_levels, check_levels, unsupported_rows
from .model_terms import read_terms
from .published import absent_rows, match_margins, with_margins
from .rows import Rows, Tables, spread
from .sample import Sample
from .survey import check_design, read_design
from .survival import read_response
from .target import check_target_size, read_margins, read_membership


@dataclass(frozen=True)
class Prepared:
    sample: Sample
    terms: dict[str, Terms]
    """The right-hand side of each model, by the name of its nuisance."""
    cautions: tuple[str, ...]
    notes: tuple[str, ...]
    complete: Bools
    """Which of the user's rows would be analysed if none were excluded for lack of overlap."""


def prepare(tables: Tables, arguments: Arguments, exclude: Bools | None = None) -> Prepared:
    """Validate everything, drop incomplete rows and those in `exclude`, and freeze the rest."""
    frame, population = tables.frame, arguments.population
    members = read_membership(tables, arguments.source, population)
    terms = read_terms(tables, arguments, members)
    if (margins := read_margins(tables, arguments)) is not None:
        terms = with_margins(terms, margins)
    recorded = read_design(frame, arguments, members.source, members.used)
    members = members.narrowed(recorded.weights > 0, " with a weight above zero")

    # Read each part in all of the user's rows, with gaps where values are missing.
    source = members.source & members.used
    covariates = read_covariates(frame, terms, members)
    arm, arms = read_arms(frame[arguments.treat][source], arguments.treated, arguments.control)
    arm = spread(arm, source, -1)
    outcome = read_response(frame, source, terms.response, arguments)
    terms.check_treatment(arms)
    prices = read_prices(arguments.cost, arms)
    costs = read_costs(frame, prices, members.valued)

    # Choose the rows.
    gaps = [] if arguments.missing == "indicator" else covariates.gaps(source)
    lost = source & ~outcome.seen & (arguments.dropout is None)
    gaps += [(str(terms.response), lost), (arms.column, np.isnan(arm))]
    gaps += [(str(price), np.isnan(cost)) for price, cost in zip(prices, costs.T, strict=True)]
    complete, cautions = drop_incomplete([*gaps, *recorded.gaps], members, arguments.missing, lost)
    if arguments.missing == "indicator" and complete.any():
        covariates = covariates.filled(complete, members, np.where(outcome.seen, arm, -1), arms)
    sides = {name: covariates.filling.extend(side) for name, side in terms.sides.items()}
    table, cautions = covariates.shared, [*cautions, *covariates.cautions]
    kept = complete.copy()
    if arguments.restrict:
        kept[complete] = ~unsupported_rows(table[complete], arm[complete], arms)
    notes = [*recorded.notes, *covariates.notes]
    if margins is not None and complete.any():
        absent, note = absent_rows(margins, frame[complete])
        kept[complete], notes = ~absent, notes + note
    if exclude is not None:
        kept &= ~exclude
    members.narrowed(kept, " left to use. " + " ".join(cautions))
    if not kept.all():
        frame, covariates, outcome = frame[kept], covariates.subset(kept), outcome.subset(kept)
        costs = np.asfortranarray(costs[kept])
    arm, table, together = arm[kept].astype(np.int8), covariates.shared, covariates.together

    # Check what is left, and freeze it.
    check_arm_sizes(arm[outcome.seen], arms)
    cautions += outcome.check(arm, arms)
    sign = 1.0 if arguments.maximize else -1.0
    # The samples' relative weight has a meaning only in their union, or beside a known score.
    comparable = population == "entire" or is_known(arguments.sampling)
    contents = [together[name] for name in sorted(together.columns)]
    tie_breaks = [*costs.T, sign * outcome.values, *outcome.details]
    design = recorded.freeze(kept, arm, comparable, contents, tie_breaks)
    cautions += check_design(design, arms, arguments)
    cautions += check_target_size(design.weights[arm < 0])
    for side in dict.fromkeys(sides.values()):
        check_width(side, together)
    cautions += check_confounder_levels(covariates.confounders, arm, arms)
    cautions += check_levels(table, arm, arms, members.valued[kept])
    published = None
    if margins is not None:
        published = match_margins(margins, frame, design.weights, list(table.columns))
        cautions, notes = [*cautions, *published.cautions], [*published.notes, *notes]
    sample = Sample(
        frame=frame,
        recorded=covariates,
        covariates=terms.covariates,
        arms=arms,
        arm=arm,
        outcome=outcome,
        sign=sign,
        prices=prices,
        costs=costs,
        population=population,
        design=design,
        rows=Rows(tables.indexes, kept, members.source),
        published=published,
    )
    return Prepared(sample, sides, tuple(cautions), tuple(notes), complete)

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
    builder = _Builder(tables, arguments)
    complete = builder.complete_rows()
    kept = builder.supported_rows(complete)
    sample, sides = builder.freeze(kept if exclude is None else kept & ~exclude)
    return Prepared(sample, sides, tuple(builder.cautions), tuple(builder.notes), complete)


class _Builder:
    """Each part of the study in all of the user's rows, with gaps where values are missing."""

    def __init__(self, tables: Tables, arguments: Arguments) -> None:
        self.tables, self.arguments, frame = tables, arguments, tables.frame
        members = read_membership(tables, arguments.source, arguments.population)
        self.terms = read_terms(tables, arguments, members)
        self.margins = read_margins(tables, arguments)
        if self.margins is not None:
            self.terms = with_margins(self.terms, self.margins)
        self.design = read_design(frame, arguments, members.source, members.used)
        self.members = members.narrowed(self.design.weights > 0, " with a weight above zero")
        self.source = self.members.source & self.members.used
        self.covariates = read_covariates(frame, self.terms, self.members)
        treatment = frame[arguments.treat][self.source]
        arm, self.arms = read_arms(treatment, arguments.treated, arguments.control)
        self.arm = spread(arm, self.source, -1)
        self.outcome = read_response(frame, self.source, self.terms.response, arguments)
        self.terms.check_treatment(self.arms)
        self.prices = read_prices(arguments.cost, self.arms)
        self.costs = read_costs(frame, self.prices, self.members.valued)
        self.cautions, self.notes = list[str](), list(self.design.notes)

    def complete_rows(self) -> Bools:
        """The rows that lack nothing that they need. Covariates are filled in if that is asked."""
        missing, members = self.arguments.missing, self.members
        lost = self.source & ~self.outcome.seen & (self.arguments.dropout is None)
        gaps = [
            *([] if missing == "indicator" else self.covariates.gaps(self.source)),
            (str(self.terms.response), lost),
            (self.arms.column, np.isnan(self.arm)),
            *zip(map(str, self.prices), np.isnan(self.costs.T), strict=True),
            *self.design.gaps,
        ]
        complete, dropped = drop_incomplete(gaps, members, missing, lost)
        if missing == "indicator" and complete.any():
            arm = np.where(self.outcome.seen, self.arm, -1)
            self.covariates = self.covariates.filled(complete, members, arm, self.arms)
        self.cautions += [*dropped, *self.covariates.cautions]
        self.notes += self.covariates.notes
        return complete

    def supported_rows(self, complete: Bools) -> Bools:
        """Less those with a level that an arm lacks under `restrict`, or that the margins lack."""
        kept = complete.copy()
        if self.arguments.restrict:
            table = self.covariates.shared[complete]
            kept[complete] &= ~unsupported_rows(table, self.arm[complete], self.arms)
        if self.margins is not None and complete.any():
            absent, notes = absent_rows(self.margins, self.tables.frame[complete])
            kept[complete] &= ~absent
            self.notes += notes
        return kept

    def freeze(self, kept: Bools) -> tuple[Sample, dict[str, Terms]]:
        """Check the rows that are left. Gives their sample, and each model's terms."""
        self.members.narrowed(kept, " left to use. " + " ".join(self.cautions))
        arguments, arms, arm = self.arguments, self.arms, self.arm[kept].astype(np.int8)
        frame, covariates, outcome, costs = (
            self.tables.frame,
            self.covariates,
            self.outcome,
            self.costs,
        )
        if not kept.all():
            frame, covariates, outcome = frame[kept], covariates.subset(kept), outcome.subset(kept)
            costs = np.asfortranarray(costs[kept])
        check_arm_sizes(arm[outcome.seen], arms)
        self.cautions += outcome.check(arm, arms)

        sign, table = 1.0 if arguments.maximize else -1.0, covariates.together
        # The samples' relative weight has a meaning only in their union, or beside a known score.
        comparable = arguments.population == "entire" or is_known(arguments.sampling)
        contents = [table[name] for name in sorted(table.columns)]
        gains = outcome.values if arguments.maximize else -outcome.values
        tie_breaks = [*costs.T, gains, *outcome.details]
        design = self.design.freeze(kept, arm, comparable, contents, tie_breaks)
        self.cautions += check_design(design, arms, arguments)
        self.cautions += check_target_size(design.weights[arm < 0])

        sides = {name: covariates.filling.extend(side) for name, side in self.terms.sides.items()}
        for side in dict.fromkeys(sides.values()):
            check_width(side, table)
        self.cautions += check_confounder_levels(covariates.confounders, arm, arms)
        self.cautions += check_levels(covariates.shared, arm, arms, self.members.valued[kept])
        published = None
        if self.margins is not None:
            published = match_margins(self.margins, frame, design.weights, list(covariates.shared))
            self.cautions += published.cautions
            self.notes[:0] = published.notes
        sample = Sample(
            frame=frame,
            recorded=covariates,
            covariates=self.terms.covariates,
            arms=arms,
            arm=arm,
            outcome=outcome,
            sign=sign,
            prices=self.prices,
            costs=costs,
            population=arguments.population,
            design=design,
            rows=Rows(self.tables.indexes, kept, self.members.source),
            published=published,
        )
        return sample, sides

"""From the user's tables and arguments to one validated sample.

A table passes through once: the population, each row's sample, the models' terms, the sampling
design, the covariates, the arms, the outcome and the costs. Then the rows that cannot be used are
dropped, and the rest are checked and frozen.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._arguments import Arguments, is_known
from .._data.arms import check_arm_sizes, read_arms
from .._data.costs import check_cost_column, read_costs, read_prices
from .._data.covariates import (
    check_confounder_levels,
    check_levels,
    read_covariates,
    unsupported_rows,
)
from .._data.formula.matrices import check_width
from .._data.formula.parsing import Terms, parse_outcome, split_formula
from .._data.membership import check_marker, drop_incomplete, read_membership
from .._data.model_terms import read_terms
from .._data.observations import Observations
from .._data.survey import check_design, read_design
from .._data.tables import Rows, Tables, spread
from .._fitting.cross_fitting import Plan
from .._fitting.maker import ModelMaker
from .._fitting.propensity import propensity_score
from .._models.base import Model
from .._models.families import Family
from .._notes import Note, Severity
from .._outcomes import kind_of, refuse_other_arguments
from .._populations import read_population
from .._types import Bools
from .sample import Sample


@dataclass(frozen=True)
class Prepared:
    sample: Sample
    terms: dict[str, Terms]
    """The right-hand side of each model, by the name of its nuisance."""
    notes: tuple[Note, ...]
    complete: Bools
    """Which of the user's rows would be analysed if none were excluded for lack of overlap."""


def prepare(tables: Tables, arguments: Arguments, exclude: Bools | None = None) -> Prepared:
    """Validate everything, drop incomplete rows and those in `exclude`, and freeze the rest."""
    builder = _Builder(tables, arguments)
    complete = builder.complete_rows()
    kept = builder.supported_rows(complete)
    sample, sides = builder.freeze(kept if exclude is None else kept & ~exclude)
    # A column that has two roles may get the same note in each.
    notes = {note.text: note for note in builder.notes}
    return Prepared(sample, sides, tuple(notes.values()), complete)


class _Builder:
    """Each part of the study in all of the user's rows, with gaps where values are missing."""

    def __init__(self, tables: Tables, arguments: Arguments) -> None:
        self.tables, self.arguments, frame = tables, arguments, tables.frame
        self.population = read_population(tables, arguments)
        members = read_membership(tables, arguments.source, self.population.valued_sample)
        left, right = split_formula(arguments.formula)
        kind = kind_of(response := parse_outcome(left, arguments.engine))
        terms = read_terms(tables, arguments, members, kind.left_side(response), right)
        self.terms = self.population.with_terms(terms)
        self.design = read_design(frame, arguments, members.source, members.used)
        self.members = members.narrowed(self.design.weights > 0, " with a weight above zero")
        self.source = self.members.source & self.members.used
        self.covariates = read_covariates(frame, self.terms, self.members)
        treatment = frame[arguments.treat][self.source]
        arm, self.arms, on_arms = read_arms(treatment, arguments)
        self.arm = spread(arm, self.source, -1)
        refuse_other_arguments(kind, arguments)
        self.outcome = kind.read(frame, self.source, response, arguments)
        self.terms.check_treatment(self.arms)
        self.prices = read_prices(arguments.cost, self.arms)
        self.costs = read_costs(frame, self.prices, self.members.valued)
        self.notes = [*check_marker(tables, members), *self.design.notes, *on_arms]
        self.notes += self.outcome.coding_notes(frame, self.source, response)
        for name in dict.fromkeys(price for price in self.prices if isinstance(price, str)):
            rows = self.members.valued, self.design.cluster
            self.notes += check_cost_column(frame[name], self.arm, self.arms, *rows)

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
        complete, dropped = drop_incomplete(gaps, members, missing, lost, self.terms.columns)
        if missing == "indicator" and complete.any():
            arm = np.where(self.outcome.seen, self.arm, -1)
            self.covariates = self.covariates.filled(complete, members, arm, self.arms)
        self.notes += [*dropped, *self.covariates.notes]
        return complete

    def supported_rows(self, complete: Bools) -> Bools:
        """Less those that the population excludes or, under `restrict`, that an arm lacks."""
        kept = complete.copy()
        if self.arguments.restrict:
            table, arm = self.covariates.shared[complete], self.arm[complete].astype(np.int8)
            kept[complete] &= ~unsupported_rows(table, arm, self.arms)
        absent, notes = self.population.excluded(self.tables.frame, complete)
        self.notes += notes
        return kept & ~absent

    def freeze(self, kept: Bools) -> tuple[Sample, dict[str, Terms]]:
        """Check the rows that are left. Gives their sample, and each model's terms."""
        causes = (note.text for note in self.notes if note.severity >= Severity.WARNING)
        self.members.narrowed(kept, " left to use. " + " ".join(causes))
        arguments, arms, arm = self.arguments, self.arms, self.arm[kept].astype(np.int8)
        frame, covariates = self.tables.frame, self.covariates
        outcome, costs, valued = self.outcome, self.costs, self.members.valued[kept]
        if not kept.all():
            frame, covariates, outcome = frame[kept], covariates.subset(kept), outcome.subset(kept)
            costs = np.asfortranarray(costs[kept])
        check_arm_sizes(arm[outcome.seen], arms)
        self.notes += outcome.check(arm, arms)

        sign, table = 1.0 if arguments.maximize else -1.0, covariates.together
        # The samples' relative weight has a meaning only in their union, or beside a known score.
        comparable = self.members.valued_sample == "entire" or is_known(arguments.sampling)
        contents = [table[name] for name in sorted(table.columns)]
        gains = outcome.values if arguments.maximize else -outcome.values
        tie_breaks = [*costs.T, gains, *outcome.details]
        design = self.design.freeze(kept, arm, comparable, contents, tie_breaks)
        self.notes += check_design(design, arms, arguments)

        sides = {name: covariates.filling.extend(side) for name, side in self.terms.sides.items()}
        for side in dict.fromkeys(sides.values()):
            check_width(side, table)

        rows = Rows(self.tables.indexes, kept, self.members.source)
        observed = frame, covariates, self.terms.covariates, arms, arm, valued, design, rows
        population = self.population.on(Observations(*observed))
        self.notes += check_confounder_levels(covariates.confounders, arm, arms, design.weights)
        self.notes += check_levels(covariates.shared, arm, arms, population.mass)
        weighting = population.weighting(arguments)
        # What the population assumes leads the remarks, and its doubts follow those about the rows.
        remarks = [note for note in population.notes if note.severity is Severity.REMARK]
        self.notes = [*remarks, *self.notes, *(n for n in population.notes if n not in remarks)]
        return Sample(*observed, outcome, population, weighting, sign, self.prices, costs), sides


def benefit_model(sample: Sample, terms: Mapping[str, Terms], arguments: Arguments) -> Model | None:
    """The one that `benefit=` asks for, or None for the built-in one."""
    if arguments.benefit is None:
        return None
    return ModelMaker(sample, terms, arguments).model("benefit", Family())


def make_plan(sample: Sample, terms: Mapping[str, Terms], arguments: Arguments) -> Plan:
    """The nuisances of the study score, the propensity score, and those of the weights."""
    maker = ModelMaker(sample, terms, arguments)
    nuisances = [*sample.score.nuisances(maker), propensity_score(maker)]
    nuisances += sample.weighting.nuisances(maker)
    return Plan({each.name: each for each in nuisances}, arguments.clip)

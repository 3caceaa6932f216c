"""The run from tables to fitted nuisances."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._arguments import Options
from ._data.build import Prepared, prepare
from ._data.columns import is_factor
from ._data.formula.terms import Terms
from ._data.rows import Tables
from ._data.sample import Sample
from ._diagnostics.overlap import DEFAULT_MOST_RATIO, Overlap, beyond_overlap, measure_overlap
from ._errors import DataError, listing
from ._inference.evaluator import Evaluator
from ._inference.learning import Trainer
from ._nuisance.checks import check_fits, check_known_scores, check_outcome_model
from ._nuisance.fit import fit_nuisances
from ._nuisance.folds import make_splits
from ._nuisance.plan import ROLES, Plan, make_plan
from ._rewards.carrying import Rewards
from ._types import Bools


@dataclass(frozen=True, eq=False)
class Study:
    """All that does not depend on the policy."""

    tables: Tables
    options: Options
    terms: dict[str, Terms]
    evaluator: Evaluator
    cautions: tuple[str, ...]
    """These are issued as warnings, and stand in the summary too."""
    notes: tuple[str, ...]

    @cached_property
    def trainer(self) -> Trainer:
        return Trainer(self.evaluator, self.options.honest)

    @cached_property
    def rewards(self) -> Rewards:
        """The weights as the diagnostics see them: averaged over repeats, and not normalized."""
        evaluator = self.evaluator
        if len(evaluator.fits) == 1 and not evaluator.normalize:
            return evaluator.rewards[0]
        return Rewards(evaluator.sample, evaluator.predictions, normalize=False)

    @cached_property
    def overlap(self) -> Overlap:
        # Clipping hides poor overlap and does not mend it, so the scores are judged without it.
        evaluator = self.evaluator
        overlap = measure_overlap(self.rewards)
        if evaluator.plan.clip is None:
            return overlap
        raw = measure_overlap(Rewards(evaluator.sample, evaluator.fits[0].unclipped, False))
        if not raw.concerns:
            return overlap
        concerns = (f"before clipping, {raw.concerns[0]}", *raw.concerns[1:])
        return replace(overlap, concerns=concerns, _culprit=raw._culprit)

    def without(self, columns: Collection[str]) -> Evaluator:
        """The same rows and folds, with some covariates taken out of every model."""
        evaluator = self.evaluator
        terms = {role: side.without(columns) for role, side in self.terms.items()}
        plan = _plan(evaluator.sample, terms, self.options)
        fits = [
            fit_nuisances(evaluator.sample, plan, fit.labels, n_jobs=evaluator.n_jobs)
            for fit in evaluator.fits
        ]
        return replace(evaluator, plan=plan, fits=tuple(fits))


def run_study(tables: Tables, options: Options) -> Study:
    prepared, restriction = prepare(tables, options.request), []
    if options.restrict:
        prepared, caution = _restrict(tables, options, prepared)
        restriction.append(caution)
    sample = prepared.sample
    plan = _plan(sample, prepared.terms, options)
    if options.cov_type == "sandwich" and options.estimator == "se" and plan.is_learner(*ROLES):
        raise DataError(
            'cov_type="sandwich" needs formula models or known scores. With other learners use '
            '"eif" or "bootstrap".'
        )
    learners = plan.is_learner(*ROLES)
    splits = make_splits(sample, options.folds, options.repeats, learners, options.seed)
    cautions = [*prepared.cautions, *restriction, *check_outcome_model(sample, plan, splits)]
    fits = tuple(fit_nuisances(sample, plan, labels, n_jobs=options.n_jobs) for labels in splits)
    evaluator = Evaluator(
        sample,
        plan,
        fits,
        options.estimator,
        options.cov_type,
        options.normalize,
        options.draws,
        options.seed,
        options.n_jobs,
    )
    cautions += check_fits(sample, fits) + check_known_scores(sample, plan)
    notes = (*prepared.notes, *_model_notes(evaluator))
    return Study(tables, options, prepared.terms, evaluator, tuple(cautions), notes)


def _plan(sample: Sample, terms: dict[str, Terms], options: Options) -> Plan:
    return make_plan(
        sample,
        terms,
        options.choices,
        family=options.family,
        engine=options.engine,
        clip=options.clip,
        seed=options.seed,
    )


def _restrict(tables: Tables, options: Options, prepared: Prepared) -> tuple[Prepared, str]:
    """Fit the two scores alone, and prepare the rows again without those beyond overlap."""
    sample = prepared.sample
    plan = _plan(sample, prepared.terms, options)
    plan = replace(plan, models={r: m for r, m in plan.models.items() if r != "outcome"}, clip=None)
    labels = make_splits(sample, options.folds, 1, plan.is_learner(*ROLES), options.seed)[0]
    scores = fit_nuisances(sample, plan, labels, n_jobs=options.n_jobs, check=False).unclipped
    most = DEFAULT_MOST_RATIO if options.restrict == 1 else float(options.restrict or 0)
    exclude: Bools = np.zeros_like(prepared.complete)
    exclude[sample.rows.kept] = beyond_overlap(Rewards(sample, scores, False), most)
    try:
        narrowed = prepare(tables, options.request, exclude)
    except DataError as error:
        raise DataError(f"The region of overlap is too small to analyse. {error}") from error
    rows, counts = narrowed.sample.rows, []
    for where, among in (("target", ~rows.source), ("source", rows.source)):
        if (before := (among & prepared.complete).sum()) > 0:
            counts.append(f"{(among & rows.kept).sum():,} of {before:,} {where} rows")
    return narrowed, (
        f"The estimand changed: it is for the region of overlap alone, {' and '.join(counts)}. "
        f"There the population is at most {most:g} times as dense as the source, within its range, "
        "and has a chance of both arms. The errors treat the region as fixed."
    )


def _model_notes(evaluator: Evaluator) -> list[str]:
    plan, sample, notes = evaluator.plan, evaluator.sample, []
    left_out = dict.fromkeys(name for m in plan.models.values() for name in m.design.left_out)
    factors = (column for _, column in sample.table.items() if is_factor(column))
    left_out |= dict.fromkeys(each.name for each in factors if len(each.cat.categories) == 1)
    if left_out:
        notes.append(f"Left out as constant or as repeating other terms: {listing(left_out, 12)}.")
    if plan.clip is not None:
        fit = evaluator.fits[0]
        moved = [
            f"{((fit.predictions[role] != fit.unclipped[role]) & sample.source).sum():,} {role}"
            for role in ("propensity", "sampling")
        ]
        notes.append(
            f"The scores were clipped to [{plan.clip:g}, {1 - plan.clip:g}], which moved "
            f"{' and '.join(moved)} scores of source rows. Clipping trades variance for bias."
        )
    return notes

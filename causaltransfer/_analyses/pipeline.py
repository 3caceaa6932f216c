"""The run from tables to fitted nuisances."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arguments import Arguments
from .._data.columns import is_factor
from .._data.formula.parsing import Terms
from .._data.tables import Tables
from .._estimator.preparation import Prepared, benefit_model, make_plan, prepare
from .._estimator.rewards import Rewards
from .._exceptions import DataError, listing
from .._fitting.cross_fitting import Plan, check_fits, fit_nuisances, make_splits
from .._fitting.propensity import Score
from .._inference.evaluator import Evaluator
from .._inference.honest.learning import Trainer
from .._notes import Note, Severity
from .._policies.benefit.learner import BenefitLearner
from .._populations.weighting import InverseOdds
from .._types import Bools, Ints
from .balance import Balance, measure_balance
from .overlap import DEFAULT_MOST_RATIO, OverlapReport, Region, measure_overlap


@dataclass(frozen=True, eq=False)
class FittedSample:
    """The sample with its nuisances fitted: all that does not depend on the policy."""

    tables: Tables
    terms: dict[str, Terms]
    evaluator: Evaluator
    notes: tuple[Note, ...]
    """On the rows and the models."""
    benefits: BenefitLearner
    cut_off: Region | None = None
    """Under `restrict`, the region within the sample as it was before."""

    @cached_property
    def trainer(self) -> Trainer:
        return Trainer(self.evaluator, self.benefits)

    @cached_property
    def rewards(self) -> Rewards:
        """The weights as the diagnostics see them: averaged over repeats, and not normalized."""
        evaluator = self.evaluator
        if evaluator.sample.weighting.is_exact:
            return Rewards(evaluator.sample, evaluator.fits[0].predictions, normalize=False)
        if len(evaluator.fits) == 1 and not evaluator.arguments.normalize:
            return evaluator.rewards[0]
        return Rewards(evaluator.sample, evaluator.predictions, normalize=False)

    @property
    def unclipped_rewards(self) -> Rewards:
        if self.evaluator.plan.clip is None:
            return self.rewards
        return Rewards(self.evaluator.sample, self.evaluator.fits[0].unclipped, False)

    @cached_property
    def balance(self) -> Balance:
        return measure_balance(self.rewards)

    @cached_property
    def overlap(self) -> OverlapReport:
        # Clipping hides poor overlap and does not mend it, so the scores are judged without it.
        overlap = measure_overlap(self.rewards, self.balance)
        if (unclipped := self.unclipped_rewards) is self.rewards:
            return overlap
        raw = measure_overlap(unclipped, measure_balance(unclipped))
        if not raw.concerns:
            return overlap
        concerns = (f"before clipping, {raw.concerns[0]}", *raw.concerns[1:])
        return replace(overlap, concerns=concerns, culprit=raw.culprit, _losses=raw._losses)

    def without(self, columns: Collection[str]) -> Evaluator:
        """The same rows and folds, with some covariates taken out of every model."""
        evaluator, arguments = self.evaluator, self.evaluator.arguments
        columns = evaluator.sample.recorded.filling.with_indicators(columns)
        terms = {name: side.without(columns) for name, side in self.terms.items()}
        plan = make_plan(evaluator.sample, terms, arguments)
        fits = (fit_nuisances(plan, fit.folds, n_jobs=arguments.n_jobs) for fit in evaluator.fits)
        return replace(evaluator, plan=plan, fits=tuple(fits))


def fit_sample(tables: Tables, arguments: Arguments, exclude: Bools | None = None) -> FittedSample:
    """`exclude` marks rows of the user's to leave out, for an analysis without `restrict`."""
    prepared, restriction, cut_off = prepare(tables, arguments, exclude), [], None
    if arguments.restrict:
        prepared, note, cut_off = _restrict(tables, arguments, prepared)
        restriction.append(note)
    sample = prepared.sample
    plan, splits = plan_fits(prepared, arguments)
    choice = benefit_model(sample, prepared.terms, arguments)
    notes = [*prepared.notes, *restriction]
    notes += sample.outcome.check_events(sample.arm, sample.arms, arguments.cov_type)
    for nuisance in plan.nuisances.values():
        notes += nuisance.check_model(splits)
    fits = tuple(fit_nuisances(plan, folds, n_jobs=arguments.n_jobs) for folds in splits)
    evaluator = Evaluator(sample, plan, fits, arguments)
    notes += [*check_fits(plan, fits), *_model_notes(evaluator)]
    benefits = BenefitLearner(sample, choice, arguments.seed)
    return FittedSample(tables, prepared.terms, evaluator, tuple(notes), benefits, cut_off)


def plan_fits(prepared: Prepared, arguments: Arguments) -> tuple[Plan, list[Ints | None]]:
    """The models and their folds. Most arguments that do not combine are refused here."""
    sample = prepared.sample
    plan = make_plan(sample, prepared.terms, arguments)
    learners = plan.has_learner()
    if arguments.cov_type == "sandwich" and arguments.estimator == "se" and learners:
        raise DataError(
            'cov_type="sandwich" needs formula models or known scores. With other learners use '
            '"robust", "eif" or "bootstrap".'
        )
    return plan, make_splits(sample, arguments.folds, arguments.repeats, learners, arguments.seed)


def _restrict(
    tables: Tables, arguments: Arguments, prepared: Prepared
) -> tuple[Prepared, Note, Region]:
    """Fit the scores alone, and prepare the rows again without those beyond overlap."""
    sample = replace(prepared.sample, weighting=InverseOdds(prepared.sample.population))
    nuisances = make_plan(sample, prepared.terms, arguments).nuisances
    plan = Plan({name: each for name, each in nuisances.items() if isinstance(each, Score)}, None)
    folds = make_splits(sample, arguments.folds, 1, plan.has_learner(), arguments.seed)[0]
    scores = fit_nuisances(plan, folds, n_jobs=arguments.n_jobs, check=False).unclipped
    most = DEFAULT_MOST_RATIO if arguments.restrict == 1 else float(arguments.restrict or 0)
    exclude: Bools = np.zeros_like(prepared.complete)
    region = Region.of(Rewards(sample, scores, False), most)
    exclude[sample.rows.kept] = region.beyond
    try:
        narrowed = prepare(tables, arguments, exclude)
    except DataError as error:
        raise DataError(f"The region of overlap is too small to analyse. {error}") from error
    rows, counts = narrowed.sample.rows, []
    for where, among in (("target", ~rows.source), ("source", rows.source)):
        if (before := (among & prepared.complete).sum()) > 0:
            counts.append(f"{(among & rows.kept).sum():,} of {before:,} {where} rows")
    arms = "every arm" if sample.arms.many else "both arms"
    chance = "" if sample.recorded.adjusted else f", and has a chance of {arms}"
    note = Note(
        "restricted",
        f"The estimand changed: it is for the region of overlap alone, {' and '.join(counts)}. "
        f"There the population is at most {most:g} times as dense as the source, within its "
        f"range{chance}. The errors treat the region as fixed.",
    )
    return narrowed, note, region


def _model_notes(evaluator: Evaluator) -> list[Note]:
    plan, sample, fit, notes = evaluator.plan, evaluator.sample, evaluator.fits[0], []
    models = (each.model for each in plan.nuisances.values() if each.model is not None)
    left_out = dict.fromkeys(name for model in models for name in model.design.left_out)
    factors = (column for _, column in sample.table.items() if is_factor(column))
    left_out |= dict.fromkeys(each.name for each in factors if len(each.cat.categories) == 1)
    if left_out:
        notes.append(
            Note(
                "redundant_terms",
                f"Left out as constant or as repeating other terms: {listing(left_out, 12)}.",
                Severity.REMARK,
            )
        )
    if plan.clip is not None:
        moved, bounds = [], f"[{plan.clip:g}, {1 - plan.clip:g}]"
        for name, each in plan.nuisances.items():
            if isinstance(each, Score):
                differs = each.own_probability(fit.predictions) != each.own_probability(
                    fit.unclipped
                )
                moved.append(f"{differs[sample.source].sum():,} {name}")
                low, high = each.limits(plan.clip)
                if (low, high) != (plan.clip, 1 - plan.clip):
                    bounds += f" (the {name} score to [{low:.3g}, {high:.6g}], as the sizes differ)"
        notes.append(
            Note(
                "clipped",
                f"The scores were clipped to {bounds}, which moved "
                f"{' and '.join(moved)} scores of source rows. Clipping trades variance for bias.",
                Severity.REMARK,
            )
        )
    return notes

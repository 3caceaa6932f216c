"""A paragraph of methods for a paper, which says what was run and nothing that was not."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

from .. import __version__
from .._fitting.nuisance import Nuisance
from .._inference.decision import Decision
from .._inference.evaluator import Evaluator
from .._policies.policy import Policy
from .best_bet import Bet
from .describe import (
    benefit_words,
    cost_words,
    model_name,
    model_words,
    population_words,
    source_words,
)
from .findings import Findings
from .rivals import Advice

_ESTIMATORS = {
    "se": "the doubly robust, semiparametric efficient estimator of Liu et al. (2025)",
    "direct": "the direct estimator, which averages the outcome model's predictions",
    "ipw": "inverse probability weighting",
}
_ERRORS = {
    "eif": "come from the efficient influence function",
    "sandwich": "come from a sandwich that counts the estimation of every model",
    "robust": "come from a sandwich corrected for leverage",
    "bootstrap": "come from {draws} bootstrap draws that refit every model",
}


def methods_paragraph(found: Findings, bet: Bet, alpha: float) -> str:
    evaluator = found.evaluator
    sentences = [*_question(evaluator), *_models(evaluator), *_errors(found, alpha)]
    if found.decision is not None:
        sentences += _policy(found, found.decision, found.advice(alpha))
    sentences += _bet(bet)
    sentences.append(_assumptions(evaluator))
    sentences.append(
        f"The analysis used causaltransfer {__version__}, with the seed {evaluator.arguments.seed}."
    )
    return " ".join(sentences)


def _question(evaluator: Evaluator) -> Iterator[str]:
    sample, arms = evaluator.sample, evaluator.sample.arms
    under = f"under each arm of {arms.column} (control: {arms.names[0]})"
    if not arms.many:
        under = f"with and without treatment ({arms.column} = {arms.labels[1]})"
    yield (
        f"We estimated the {sample.outcome.estimand} in {population_words(evaluator)}, {under}, "
        f"by {_ESTIMATORS[evaluator.estimator]}."
    )
    yield from sample.population.methods
    rows = f"The source had {source_words(sample)}"
    if not sample.source.all():
        rows += f" and the target {(~sample.source).sum():,}"
    offered = (
        len(sample.rows.kept) if sample.population.is_transported else sample.rows.source.sum()
    )
    if (left_out := offered - sample.n) > 0:
        rows += f", after {left_out:,} rows were left out (see the notes)"
    yield f"{rows}."
    if counts := sample.outcome.follow_up_counts(sample.source):
        yield f"Follow-up in the source: {'; '.join(counts)}."
    if filled := list(sample.recorded.filling.values):
        yield (
            f"Missing values of {', '.join(filled)} were filled in with the median or a level of "
            "their own, and marked in every model."
        )
    if sample.recorded.adjusted:
        yield f"We also adjusted for {evaluator.arguments.adjust}, which only the source recorded."
    if sample.priced:
        yield f"Values and effects are net of the cost of treatment ({cost_words(sample)})."
    if weighted := [w for w in sample.design.weighted if w == "source" or not sample.source.all()]:
        yield f"Survey weights in the {' and the '.join(weighted)} entered every model and mean."


def _models(evaluator: Evaluator) -> Iterator[str]:
    given, folds = evaluator.arguments, evaluator.fits[0].folds
    yield from (
        _model(each) for each in evaluator.plan.used_by(given.estimator) if each.is_reported
    )
    if folds is not None:
        repeats = f", repeated {len(evaluator.fits)} times" if len(evaluator.fits) > 1 else ""
        yield f"The models were cross-fitted over {folds.max() + 1} folds{repeats}."
    if evaluator.estimator != "direct" and given.clip is not None:
        yield f"The scores were clipped (clip={given.clip:g})."
    if evaluator.estimator != "direct" and given.normalize:
        yield "Each arm's weights were normalized."


def _model(nuisance: Nuisance) -> str:
    if nuisance.model is None:
        return f"The {nuisance.name} score was {model_name(nuisance)}."
    kind, terms = model_words(nuisance)
    return (
        f"The {nuisance.label.lower()} ({kind}) used {'no covariates' if terms == '1' else terms}."
    )


def _errors(found: Findings, alpha: float) -> Iterator[str]:
    given, design, estimates = found.evaluator.arguments, found.sample.design, found.estimates
    sentence = f"Standard errors {_ERRORS[estimates.cov_type].format(draws=given.draws)}"
    if design.cluster is not None:
        sentence += f", clustered by {given.cluster}"
    if given.strata is not None:
        sentence += f", stratified by {given.strata}"
    kind = "normal" if (estimates.df == float("inf")).all() else "t"
    yield f"{sentence}, and the {100 * (1 - alpha):g}% intervals use the {kind} distribution."
    if found.too_narrow(list(found.terms), alpha):
        yield (
            "Where a sandwich corrected for leverage gave a much wider interval, that one is given "
            "too."
        )


def _policy(found: Findings, decision: Decision, advice: Advice) -> Iterator[str]:
    searched, policy = decision.policy_class, decision.policy
    if searched is None:
        source = "learned on the same outcomes" if decision.optimistic else "given beforehand"
        yield f"We valued a rule that was {source}."
        return
    features = ", ".join(searched.columns(found.sample.covariates))
    sentence = f"We learned a policy ({searched.title()}) on {features or 'no covariates'}"
    sentence += searched._search_words(cast(Policy, policy))
    yield f"{sentence}, within a {advice.limits}." if advice.limits else f"{sentence}."
    if decision.held_out is None:
        yield "Its value was not estimated."
        return
    orders = len(decision.held_out.chosen)
    averaged = f", averaged over {orders} orders of the blocks" if orders > 1 else ""
    yield (
        "To value it honestly, the rows were dealt into five blocks, and each was scored by the "
        f"doubly robust estimator with a policy learned on the blocks before it{averaged} "
        "(Luedtke and van der Laan, 2016)."
    )


def _bet(bet: Bet) -> Iterator[str]:
    if bet.is_modelled:
        valued = bet.targeted and bet.found.decision is not None and bet.found.decision.held_out
        repeated = ", and was chosen anew in each block for its honest value" if valued else ""
        model = benefit_words(bet.found.fitted.benefits)
        yield (
            "The best bet is the policy of that class, or the untargeted one, with the highest "
            f"expected value under a model of the benefit ({model}){repeated}."
        )
    if bet.reach is not None:
        yield f"The best bet gives the control beyond the study's reach: if {bet.reach.never}."


def _assumptions(evaluator: Evaluator) -> str:
    sample = evaluator.sample
    assumed = ["treatment in the source was as good as random"]
    assumed += [f"{name} was unrelated to the outcome" for name in sample.score.losses]
    assumed += sample.population.assumptions
    if sample.recorded.filling.values:
        assumed.append("a covariate matters only where it was seen")
    listed = ", that ".join(assumed)
    return f"Given the covariates, we assumed that {listed}, and that there is overlap."

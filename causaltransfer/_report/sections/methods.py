"""A paragraph of methods for a paper, which says what was run and nothing that was not."""

from __future__ import annotations

from collections.abc import Iterator

from ... import __version__
from ..._diagnostics.findings import Findings
from ..._diagnostics.rivals import Advice
from ..._inference.decision import Decision
from ..._inference.evaluator import Evaluator
from ..._nuisance.records.base import Nuisance
from ..._policies.tree.classes import Tree
from ..._policies.tree.fitted import TreePolicy
from ..._policies.tree.stable import StableTree
from . import describe
from .targets import margins_words
from .verdict import limit_words

_ESTIMATORS = {
    "se": "the doubly robust, semiparametric efficient estimator of Liu et al. (2025)",
    "direct": "the direct estimator, which averages the outcome model's predictions",
    "ipw": "inverse probability weighting",
}
_LOSSES = ("censoring", "dropout")
_ERRORS = {
    "eif": "come from the efficient influence function",
    "sandwich": "come from a sandwich that counts the estimation of every model",
    "robust": "come from a sandwich corrected for leverage",
    "bootstrap": "come from {draws} bootstrap draws that refit every model",
}


def methods(found: Findings, advice: Advice, alpha: float) -> str:
    evaluator = found.evaluator
    sentences = [*_question(evaluator), *_models(evaluator), *_errors(found, alpha)]
    if found.decision is not None:
        sentences += _policy(found, found.decision, advice)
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
        f"We estimated the {sample.outcome.estimand} in {describe.population(evaluator)}, {under}, "
        f"by {_ESTIMATORS[evaluator.estimator]}."
    )
    sizes = describe.by_arm(sample, [f"{rows.sum():,}" for rows in sample.in_arm])
    rows = f"The source had {sample.source.sum():,} rows ({sizes})"
    if sample.published is not None:
        yield f"The target was known by its {margins_words(sample.published.margins)}."
    elif not sample.source.all():
        rows += f" and the target {(~sample.source).sum():,}"
    offered = sample.rows.source.sum() if sample.population == "source" else len(sample.rows.kept)
    if (left_out := offered - sample.n) > 0:
        rows += f", after {left_out:,} rows were left out (see the notes)"
    yield f"{rows}."
    for _, counts in sample.outcome.follow_up(sample.source):
        yield f"Follow-up in the source: {counts}."
    if filled := list(sample.recorded.filling.values):
        yield (
            f"Missing values of {', '.join(filled)} were filled in with the median or a level of "
            "their own, and marked in every model."
        )
    if sample.recorded.adjusted:
        yield f"We also adjusted for {evaluator.arguments.adjust}, which only the source recorded."
    if sample.priced:
        yield f"Values and effects are net of the cost of treatment ({describe.costs(sample)})."
    if weighted := [w for w in sample.design.weighted if w == "source" or not sample.source.all()]:
        yield f"Survey weights in the {' and the '.join(weighted)} entered every model and mean."


def _models(evaluator: Evaluator) -> Iterator[str]:
    given, folds = evaluator.arguments, evaluator.fits[0].folds
    yield from map(
        _model, filter(describe.is_reported, evaluator.plan.used_by(evaluator.estimator))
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
        return f"The {nuisance.name} score was {describe.model_name(nuisance)}."
    kind, _, terms = describe.model_words(nuisance, longest=None).partition(": ")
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


def _policy(found: Findings, decision: Decision, advice: Advice) -> Iterator[str]:
    searched, policy = decision.policy_class, decision.policy
    if searched is None:
        source = "learned on the same outcomes" if decision.optimistic else "given beforehand"
        yield f"We valued a rule that was {source}."
        return
    features = ", ".join(searched.columns(found.sample.covariates))
    sentence = f"We learned a policy ({searched.title()}) on {features or 'no covariates'}"
    if isinstance(searched, Tree) and isinstance(policy, TreePolicy):
        if isinstance(searched, StableTree):
            sentence += ", keeping only the splits that held up over resamples"
        else:
            sentence += " by exhaustive search" if policy.proven else ", not proven optimal"
        size = (
            f"{searched.min_leaf} rows"
            if searched.min_leaf >= 1
            else f"{searched.min_leaf:.1%} of the population"
        )
        sentence += f", with at least {size} in each leaf"
    yield (
        f"{sentence}."
        if advice.limit is None
        else f"{sentence}, within a {limit_words(advice.limit)}."
    )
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


def _assumptions(evaluator: Evaluator) -> str:
    sample, nuisances = evaluator.sample, evaluator.plan.nuisances
    assumed = ["treatment in the source was as good as random"]
    assumed += [f"{name} was unrelated to the outcome" for name in _LOSSES if name in nuisances]
    if sample.population != "source":
        assumed.append("each arm has the same mean outcome in both samples")
    if sample.published is not None:
        assumed.append("the target differs from the source through the published margins alone")
    if sample.recorded.filling.values:
        assumed.append("a covariate matters only where it was seen")
    listed = ", that ".join(assumed)
    return f"Given the covariates, we assumed that {listed}, and that there is overlap."

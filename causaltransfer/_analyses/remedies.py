"""What the Answer says to try. A remedy is tried out, or checked against the data, before then."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from .._estimator.preparation import prepare
from .._exceptions import CausalTransferError, DataError, collecting, joined
from .._inference.estimate import Estimate
from .._inference.honest.held_out import N_BLOCKS
from .._notes import Note
from .._parallel import one_thread
from .._policies.ranking import Ranking
from .._policies.tree.exact import Tree
from .advice_words import change_words, rival_words
from .best_bet import Bet
from .doubts import failed_check
from .findings import Findings, findings_of
from .overlap import DEFAULT_MOST_RATIO, stretch_concerns
from .pipeline import fit_sample, plan_fits
from .rivals import Difference

_RATIOS = (DEFAULT_MOST_RATIO, 5.0, 3.0, 2.0)
_HORIZONS = (0.6, 0.4, 0.2, 0.1)
"""As shares of the one that was asked for."""
_MODELS = {"outcome": ("outcome",), "weights": ("propensity", "sampling", "dropout")}
"""The arguments whose models each check tests."""
_MOST_CELLS = 100_000
"""Flexible models are tried out unasked on a table of up to this size."""
_WORTH_MORE = 0.2
"""A ranking must add this share of what the best bet gains by targeting."""


@one_thread()
def mend(found: Findings) -> Note | None:
    """For poor overlap, or for a failed check that matters."""
    with collecting():
        if found.overlap.concerns:
            remedies = _for_losses(found) if found.overlap._losses else _for_overlap(found)
            return next((each for each in remedies if _cures(found, each.remedy)), None)
        if (doubt := failed_check(found)) is None:
            return None
        if not (remedy := _flexible(found, found.failed_checks)):
            return None
        if found.discredited and _is_small(found) and not _cures(found, remedy):
            return None
    text = f"{_call(remedy)} lets the models follow curves and interactions."
    return Note(doubt.code, text, remedy=remedy)


def _is_small(found: Findings) -> bool:
    return found.sample.table.size <= _MOST_CELLS


def _for_losses(found: Findings) -> Iterator[Note]:
    if (horizon := found.evaluator.arguments.horizon) is None:
        return
    for share in _HORIZONS:
        shorter = float(f"{share * horizon:.2g}")
        remedy = {"horizon": int(shorter) if shorter.is_integer() else shorter}
        text = f"{_call(remedy)} asks about a time up to which enough rows were followed."
        yield Note("poor_overlap", text, remedy=remedy)


def _for_overlap(found: Findings) -> Iterator[Note]:
    sample, given = found.sample, found.evaluator.arguments.restrict
    loosest = float("inf") if not given else DEFAULT_MOST_RATIO if given == 1 else given
    for ratio in (each for each in _RATIOS if each < loosest):
        remedy: dict[str, Any] = {"restrict": ratio == DEFAULT_MOST_RATIO or int(ratio)}
        text = (
            f"{_call(remedy)} answers for the part of {sample.population.words} that has overlap."
        )
        yield Note("poor_overlap", text, remedy=remedy)
    # No model fills a stretch without rows, but a wrong one may have made the weights extreme.
    smooth = _is_small(found) and not stretch_concerns(sample)
    if smooth and (remedy := _flexible(found, ["weights"])):
        text = f"{_call(remedy)} gives weights under which the overlap is good."
        yield Note("poor_overlap", text, remedy=remedy)


def _cures(found: Findings, remedy: Mapping[str, Any]) -> bool:
    """Whether the data can answer with these arguments, and the policy can still be had."""
    decision = found.decision
    with contextlib.suppress(DataError):
        fitted = fit_sample(found.fitted.tables, replace(found.evaluator.arguments, **remedy))
        if decision is not None and decision.policy_class is None:
            fitted.trainer.apply(decision.given)
        enough = fitted.evaluator.sample.smallest_group()[0] >= 2 * N_BLOCKS
        return enough and not findings_of(fitted, None).discredited
    return False


def _flexible(found: Findings, checks: list[str]) -> dict[str, Any]:
    """Each formula behind the checks as "auto", if the other arguments allow that."""
    arguments, nuisances = found.evaluator.arguments, found.evaluator.plan.nuisances
    remedy: dict[str, Any] = {}
    if found.sample.smallest_group()[0] < 4 * N_BLOCKS:
        return remedy
    errors: dict[str, Any] = {"cov_type": "robust"} if arguments.cov_type == "sandwich" else {}
    for name in (name for check in checks for name in _MODELS[check]):
        if name in nuisances and nuisances[name].model and not nuisances[name].is_learner:
            changes: dict[str, Any] = remedy | errors | {name: "auto"}
            changed = replace(arguments, **changes)
            with contextlib.suppress(CausalTransferError):
                plan_fits(prepare(found.fitted.tables, changed), changed)
                remedy[name] = "auto"
    return remedy | errors if remedy else {}


def _call(remedy: Mapping[str, Any]) -> str:
    written = (f'{k}="{v}"' if isinstance(v, str) else f"{k}={v}" for k, v in remedy.items())
    return f"refit({', '.join(written)})"


@dataclass(frozen=True, eq=False)
class RankingLead:
    """A ranking's honest gain over a bet among trees, on the same blocks and within its limit."""

    ranking: Ranking
    gain: Estimate

    def note(self, bet: Bet, alpha: float) -> Note | None:
        """Where that gain is shown, and is not slight."""
        found, advice, gain = bet.found, bet.advice(alpha), self.gain
        (lower, upper), sign = gain.conf_int(alpha), found.sample.sign
        own = advice.gain_over_best.estimate if bet.targeted and advice.gain_over_best else 0.0
        if min(sign * lower, sign * upper) <= 0 or sign * gain.value < _WORTH_MORE * sign * own:
            return None
        limit = [f"{k}={value!r}" for k, value in vars(self.ranking).items() if value is not None]
        change = change_words(found, Difference(None, gain.value, lower, upper, "better"), alpha)
        rival = "this tree" if bet.targeted else rival_words(found.sample.arms, advice.best)
        text = (
            f"learn(ct.Ranking({joined(limit)})) treats in order of modelled benefit, which "
            f"{change} against {rival}."
        )
        return Note("ranking_gains_more", text, remedy={"policy": self.ranking})


@one_thread()
def ranking_lead(found: Findings, bet: Bet) -> RankingLead | None:
    """None where a ranking would not be an answer to the same question."""
    tree = None if found.decision is None else found.decision.policy_class
    if found.discredited or not (bet.is_modelled and found.evaluator.arguments.honest):
        return None
    if not isinstance(tree, Tree) or tree.features is not None:
        return None
    ranking, trainer = Ranking(tree.budget, tree.spend), found.fitted.trainer
    with collecting(), contextlib.suppress(DataError):
        held_out = trainer.hold_out(ranking)
        if bet.favourite is not None:
            query = held_out.value.over(bet.favourite)
        else:
            assert bet.found.decision is not None
            query = trainer.gap(held_out, bet.found.decision.held_out)
        return RankingLead(ranking, found.cautious_estimate(query))
    return None

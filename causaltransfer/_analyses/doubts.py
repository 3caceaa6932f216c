"""The gravest reason to doubt the Answer."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._inference.decision import rule_notes
from .._notes import Note, Severity
from .._report.plotting import sentence
from .findings import Findings
from .subgroups import unsupported_leaf

_MANY_DROPPED = 0.1
_SMALL_GAP = 0.25
"""In standard errors."""
_UNLIKE_ARMS = 0.1
"""A standardized difference between the arms, beyond what chance gives."""
_ARMS_DIFFER = "The arms differ, perhaps in unrecorded ways too: see confounding()."
_BOTH_FAIL = "Both the outcome model and the weights fail their checks"
_FAILS = {
    ("outcome",): "The outcome model fails its check, so this rests on the weights",
    ("weights",): "The weights fail their check, so this rests on the outcome model",
    ("outcome", "weights"): "Both sides fail their checks, though no bias is shown to come of it",
}


def gravest_doubt(found: Findings, advised: Findings | None = None) -> Note:
    """The first reason that applies, from the gravest down. `advised` has any targeted advice."""
    if (doubt := _discredit(found)) is not None:
        return doubt
    of_advice = functools.partial(_extrapolation, advised)
    for find in (failed_check, _restriction, of_advice, _noted, _dropped):
        if (doubt := find(found)) is not None:
            # Nothing that the data show can be larger than confounding may be.
            return (
                replace(doubt, text=f"{doubt.text} {_ARMS_DIFFER}")
                if _arms_differ(found)
                else doubt
            )
    text = _assumption(found)
    if found.failed_checks:
        text += f" {_FAILS[tuple(found.failed_checks)]}."
    return Note("assumption", text, Severity.REMARK)


def _discredit(found: Findings) -> Note | None:
    if (overlap := found.overlap).concerns:
        text = f"{sentence(overlap._fault)}: {overlap.concerns[0]}.{overlap.culprit}"
        return Note("poor_overlap", text)
    return failed_check(found) if found.discredited else None


def failed_check(found: Findings) -> Note | None:
    if not found.failed_checks:
        return None
    bias = found.robustness._bias
    if found.robustness._leaves_nothing:
        return Note("both_checks_fail", _BOTH_FAIL + ("." if bias is None else f". {bias.words}"))
    if bias is not None:
        return Note("shared_bias", bias.words)
    # With many rows a check can fail over a trifle, which should not hide a graver doubt.
    estimates, errors = found.robustness.estimates, found.robustness.std_errs["se"]
    if (np.ptp(estimates.to_numpy(), axis=1) < _SMALL_GAP * errors).all():
        return None
    evaluator, doubt = found.evaluator, _FAILS[tuple(found.failed_checks)]
    if len(found.failed_checks) > 1:
        return Note("both_checks_fail", f"{doubt}.")
    if found.failed_checks == ["outcome"] and found.overlap.imbalance:
        return Note(
            "one_check_fails",
            f"The outcome model fails its check, and the weights leave {found.overlap.imbalance}.",
        )
    left = "ipw" if found.failed_checks == ["outcome"] else "direct"
    doubt += " alone" if evaluator.estimator == "se" else " alone, and is SE's estimate"
    if evaluator.plan.has_learner(left) and evaluator.cov_type("se") != "bootstrap":
        return Note(
            "one_check_fails",
            f"{doubt}. With learners its interval may then be too narrow: use "
            'cov_type="bootstrap".',
            remedy={"cov_type": "bootstrap"},
        )
    return Note("one_check_fails", f"{doubt}.")


def _restriction(found: Findings) -> Note | None:
    if not found.evaluator.arguments.restrict:
        return None
    return Note("restricted", "It holds only in the region of overlap, which the Notes describe.")


def _extrapolation(advised: Findings | None, found: Findings) -> Note | None:
    if advised is None or (decision := advised.decision) is None:
        return None
    sample = advised.sample
    if decision.policy_class is None and (note := _in_brief(rule_notes(sample, decision))):
        return note
    if (leaf := unsupported_leaf(sample, advised.leaves)) is None:
        return None
    text = f"For {leaf!r} an arm has no source rows, so that decision is a guess."
    return Note("unsupported_leaf", text)


def _noted(found: Findings) -> Note | None:
    return _in_brief(note for note in found.fitted.notes if note.severity is Severity.DOUBT)


def _in_brief(notes: Iterable[Note]) -> Note | None:
    """The first of some notes, cut to its finding."""
    brief = (replace(n, text=f"{n.lead} See the Notes.", severity=Severity.DOUBT) for n in notes)
    return next(brief, None)


def _dropped(found: Findings) -> Note | None:
    rows = found.sample.rows
    for where, among in (("source", rows.source), ("target", ~rows.source)):
        if among.any() and (share := 1 - rows.kept.compress(among).mean()) > _MANY_DROPPED:
            return Note(
                "dropped_rows",
                f"{share:.0%} of the {where} rows were dropped, and may differ from the rest.",
            )
    return None


def _is_randomized(found: Findings) -> bool:
    return found.evaluator.plan.nuisances["propensity"].known is not None


def _arms_differ(found: Findings) -> bool:
    chance = 3 * np.sqrt(2 / min(rows.sum() for rows in found.sample.in_arm))
    differences = found.fitted.balance.table["arm_before"].abs()
    return not _is_randomized(found) and bool((differences > _UNLIKE_ARMS + chance).any())


def _assumption(found: Findings) -> str:
    sample = found.sample
    if _arms_differ(found):
        return _ARMS_DIFFER
    if sample.population.doubt is not None:
        return sample.population.doubt
    if (unknown := 1 - sample.outcome.known[sample.source].mean()) > _MANY_DROPPED:
        return f"{unknown:.0%} of the outcomes are censored or lost, and may differ from the rest."
    if sample.population.is_transported:
        return "The target may respond differently from the source: see tipping_point()."
    if _is_randomized(found):
        return "It holds only for people like those in the source."
    return "Unless treatment was randomized, it may be confounded: see confounding()."

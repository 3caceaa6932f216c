"""The gravest reason to doubt an answer. Each function gives one, or None if it does not apply."""

from __future__ import annotations

import re

import numpy as np

from ..._diagnostics.findings import Findings
from ..._diagnostics.groups import size_columns
from ..._diagnostics.rivals import Advice
from ..._inference.given_rules import rule_cautions

_MANY_DROPPED = 0.1
_SMALL_GAP = 0.25
"""In standard errors."""
_UNLIKE_ARMS = 0.1
"""A standardized difference between the arms, beyond what chance gives."""


def gravest_doubt(found: Findings, advice: Advice) -> tuple[str, bool]:
    """The doubt, and whether the data raised it. If not, it is what they cannot check."""
    for find in (_discredit, _failed_check, _restriction, _extrapolation, _caution, _dropped):
        if (doubt := find(found, advice)) is not None:
            return doubt, True
    doubt = _assumption(found)
    if found.failed_checks:
        doubt += " One check fails, but the estimators agree closely."
    return doubt, False


def _discredit(found: Findings, advice: Advice) -> str | None:
    if concerns := found.overlap.concerns:
        return f"Poor overlap: {concerns[0]}.{found.overlap.culprit}"
    if found.discredited:
        return "Both the outcome model and the weights fail their checks."
    return None


def _failed_check(found: Findings, advice: Advice) -> str | None:
    if not found.failed_checks:
        return None
    # With many rows a check can fail over a gap between the estimators that is of no account.
    estimates, errors = found.robustness.estimates, found.robustness.std_errs["se"]
    if (np.ptp(estimates.to_numpy(), axis=1) < _SMALL_GAP * errors).all():
        return None
    evaluator = found.evaluator
    if found.failed_checks == ["outcome"] and found.overlap.imbalance:
        return (
            f"The outcome model fails its check, and the weights leave {found.overlap.imbalance}."
        )
    if found.failed_checks == ["outcome"]:
        doubt, left = "The outcome model fails its check, so this rests on the weights", "ipw"
    else:
        doubt, left = "The weights fail their check, so this rests on the outcome model", "direct"
    doubt += " alone" if evaluator.estimator == "se" else " alone, and is SE's estimate"
    if evaluator.plan.has_learner(left) and evaluator.error_type("se") != "bootstrap":
        return (
            f'{doubt}. With learners its interval may then be too narrow: use cov_type="bootstrap".'
        )
    return f"{doubt}."


def _restriction(found: Findings, advice: Advice) -> str | None:
    if not found.evaluator.arguments.restrict:
        return None
    return "It holds only in the region of overlap, which the Notes describe."


def _extrapolation(found: Findings, advice: Advice) -> str | None:
    if not advice.targeted or found.decision is None:
        return None
    if found.decision.policy_class is None and (
        cautions := rule_cautions(found.sample, found.decision)
    ):
        return _first_sentence(cautions[0])
    leaves = found.leaves
    bare = (leaves["share"] > 0) & (leaves[size_columns(found.sample.arms)].min(axis=1) == 0)
    if not bare.any():
        return None
    return f"For {leaves.index[bare][0]!r} an arm has no source rows, so that decision is a guess."


def _caution(found: Findings, advice: Advice) -> str | None:
    # A few dropped rows are ordinary, and `_dropped` speaks of many.
    grave = (caution for caution in found.cautions if not caution.startswith("Dropped"))
    return next(map(_first_sentence, grave), None)


def _dropped(found: Findings, advice: Advice) -> str | None:
    rows = found.sample.rows
    for where, among in (("source", rows.source), ("target", ~rows.source)):
        if among.any() and (share := 1 - rows.kept.compress(among).mean()) > _MANY_DROPPED:
            return f"{share:.0%} of the {where} rows were dropped, and may differ from the rest."
    return None


def _assumption(found: Findings) -> str:
    sample = found.sample
    chance = 3 * np.sqrt(2 / min(rows.sum() for rows in sample.in_arm))
    known = found.evaluator.plan.nuisances["propensity"].known is not None
    if not known and (found.balance["arm_before"].abs() > _UNLIKE_ARMS + chance).any():
        return "The arms differ, perhaps in unrecorded ways too: see confounding()."
    if sample.published is not None:
        return "The target may differ in what was not published, or respond differently."
    if (unknown := 1 - sample.outcome.known[sample.source].mean()) > _MANY_DROPPED:
        return f"{unknown:.0%} of the outcomes are censored or lost, and may differ from the rest."
    if sample.population != "source":
        return "The target may respond differently from the source: see tipping_point()."
    if known:
        return "It holds only for people like those in the source."
    return "Unless treatment was randomized, it may be confounded: see confounding()."


def _first_sentence(note: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z])", note, maxsplit=1)[0] + " See the Notes."

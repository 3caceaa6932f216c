"""Checks that a user's own class keeps to its limit, and that its policy decides each row alone."""

from __future__ import annotations

import numpy as np

from .._estimator.sample import Sample
from .._exceptions import share_words
from .._notes import Note, Severity
from .._report.blocks import general
from .._types import Numbers
from .base import PolicyClass
from .constraints import LIMITS, Budget
from .policy import Policy, arms_in
from .written import FunctionPolicy


def promise_notes(
    sample: Sample, searched: PolicyClass | None, policy: Policy | None, picks: Numbers
) -> list[Note]:
    notes = [] if searched is None else _limit_notes(sample, searched, picks)
    if policy is not None and not policy._kind and _depends_on_others(sample, policy, picks):
        text = (
            "The policy gives a row another arm when it is asked again among other rows. The "
            "estimates are of its decisions for all the analysed rows at once, and may not hold "
            "for what predict() gives. If it compares rows, as by a rank or a quantile, fix the "
            "cutoff as a number. If it draws at random, pass a function that gives the chances."
        )
        notes.append(Note("depends_on_other_rows", text, Severity.WARNING))
    return notes


def _limit_notes(sample: Sample, searched: PolicyClass, picks: Numbers) -> list[Note]:
    holder, found = searched._limit_holder, []
    name = type(holder).__name__
    for kind in LIMITS:
        amount = getattr(holder, kind.option, None)
        if amount is None or callable(amount):
            continue
        has = f"{name}.{kind.option} is {amount!r}"
        if not kind.can_be(amount):
            form = "a share from 0 to 1" if kind is Budget else "a mean cost of 0 or more"
            found.append(
                f"{has}, which is not {form}, so the advice keeps to no such limit. If it is a "
                "limit, give it in that form. If it means something else, rename it."
            )
        elif kind is not Budget and not sample.priced:
            found.append(f"{has}, but nothing has a cost, so it limits no advice. Pass cost= too.")
    notes = [Note("unread_limit", text, Severity.WARNING) for text in found]
    for limit in searched._constraints:
        if limit.is_exceeded(picks, sample.costs, sample.mass):
            use = limit.use(picks, sample.costs, sample.mass)
            text = (
                f"The policy of {name} exceeds its {limit.words}, so it is not advised: in the "
                f"population, {limit.subject(sample.arms)} is "
                f"{share_words(use) if isinstance(limit, Budget) else general(use)}. To keep to "
                "the limit, weigh the rows by problem.mass in the learn() of a PolicyClass. If "
                f"{name}.{limit.option} means something else, rename it."
            )
            notes.append(Note("limit_exceeded", text, Severity.WARNING))
    return notes


def _depends_on_others(sample: Sample, policy: Policy, picks: Numbers) -> bool:
    """Asked about only those whom it favours, a policy that rations would turn some away."""
    rows = picks[:, 0] < picks[:, 0].max()
    if not rows.any():
        return False
    names = [feature.name for feature in policy.features]
    try:
        if isinstance(policy, FunctionPolicy) and not names:
            again = policy.arm_chances(sample.visible[rows])
        else:
            arms = arms_in(policy, sample.features(names)[rows], sample.arms.policy_labels)
            again = np.eye(picks.shape[1])[arms]
    except Exception:  # The user's code may be written for the whole table alone.
        return False
    return not np.allclose(again, picks[rows], rtol=0, atol=1e-6)

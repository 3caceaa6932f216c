"""Words for a policy, for its rivals, and for whether it is shown to beat them."""

from __future__ import annotations

import itertools

import numpy as np

from ..._data.arms import Arms
from ..._diagnostics.findings import Findings
from ..._diagnostics.rivals import Advice
from ..._inference.decision import Decision
from ..._inference.limits import Limit
from ..._types import Floats
from ..render.numbers import general

_VERBS = {"better": "beats", "unclear": "is not shown to beat", "worse": "is worse than"}


def subject(decision: Decision) -> str:
    """What to call the policy, after "the"."""
    if decision.policy_class is None:
        return "rule"
    return "tree" if "tree" in decision.policy_class.title().split() else "policy"


def share_words(share: float) -> str:
    return f"{100 * share:.3g}%"


def rival_words(arms: Arms, shares: Floats) -> str:
    """An untargeted policy in a sentence, such as "treating 30% by lottery"."""
    if shares.max() == 1:
        return arms.everyone(int(shares.argmax()))
    return f"{'giving' if arms.many else 'treating'} {allotment(arms, shares)} by lottery"


def allotment(arms: Arms, shares: Floats) -> str:
    """Who gets other than the control: "30%", or "'drug' to 30% and 'surgery' to 5%"."""
    if not arms.many:
        return share_words(shares[1])
    given = np.flatnonzero(shares[1:]) + 1
    return joined([f"{arms.names[arm]!r} to {share_words(shares[arm])}" for arm in given], "and")


def joined(parts: list[str], word: str) -> str:
    return f" {word} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def listed_rivals(rivals: list[str], word: str) -> str:
    """Several, without saying "giving everyone" for each."""
    shortened = list(rivals)
    for k, (before, rival) in enumerate(itertools.pairwise(rivals), start=1):
        if before.startswith("giving everyone "):
            shortened[k] = rival.removeprefix("giving everyone ")
        elif before.startswith("treating ") and word == "or":
            shortened[k] = rival.removeprefix("treating ")
    return joined(shortened, word)


def limit_words(limit: Limit) -> str:
    """After "the" or "a"."""
    if limit.on_cost:
        return f"spending limit of {general(limit.amount)} a head"
    return f"budget of {share_words(limit.amount)}"


def verdict(found: Findings, advice: Advice, alpha: float) -> str | None:
    """Whether the policy is shown to beat each of its rivals. None without a policy."""
    decision, arms = found.decision, found.sample.arms
    if decision is None:
        return None
    if decision.optimistic:
        return (
            "The rule was learned on these outcomes. These figures are optimistic, and no evidence."
        )
    name, arm = subject(decision), decision.arm
    if decision.policy_class is not None and arm is not None and decision.constant:
        same = arms.everyone(arm[0])
        does = same.replace("treating", "treats", 1).replace("giving", "gives", 1)
        return f"The best {name} {does}, so no gain from targeting is shown."
    if not advice.gains:
        return f"The {name} has no honest value (honest=False), so it is not shown to help."
    if found.discredited:
        cause = "poor overlap" if found.overlap.concerns else "both checks failed"
        return f"With {cause}, these figures are not reliable: the {name} is not shown to help."
    sides, clauses = _sides(arms, advice), []
    for side, verb in _VERBS.items():
        rivals = [rival for rival in sides if sides[rival] == side]
        if rivals:
            listed = rivals if arms.many or advice.limit is not None else rivals[::-1]
            clauses.append(f"{verb} {listed_rivals(listed, 'or' if side == 'unclear' else 'and')}")
    link = ", but " if clauses[0].startswith("beats") else ", and "
    rest = ", and ".join(clauses[1:])
    said = f"{clauses[0]}{link}{rest}" if rest else clauses[0]
    return f"The {name} {said}, at the {100 * alpha:g}% level."


def _sides(arms: Arms, advice: Advice) -> dict[str, str]:
    """How the policy fares against each rival. All lotteries count as one, by the hardest."""
    sides, lotteries = {}, []
    for gain in advice.gains:
        if gain.rival is not None and gain.rival.max() == 1:
            sides[rival_words(arms, gain.rival)] = str(gain.side)
        else:
            lotteries.append(gain.side)
    if lotteries:
        sides["a lottery within the limit"] = max(lotteries, key=list(_VERBS).index)
    return sides

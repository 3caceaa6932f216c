"""The rows of the main table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from .._data.arms import Arms
from .._exceptions import check_choice
from .decision import Decision
from .query import Query, picks_of

TWO_ARM_TERMS = ["treat_none", "treat_all", "ate", "policy", "gain_vs_none", "gain_vs_all"]
LOTTERY_TERM = "gain_vs_lottery"


@dataclass(frozen=True, eq=False)
class Term:
    name: str
    label: str
    """What it is, as the subject of a sentence."""
    query: Query
    null: float | None = None
    """The value that means no difference. None for a level, where no value is special."""
    of_policy: bool = False
    baseline: str | None = None
    """For a gain, what the policy is compared with, such as "treating no one"."""


TermsByName = Mapping[str, Term]


def main_terms(arms: Arms, decision: Decision | None, estimator: str) -> dict[str, Term]:
    """Each arm's value and effect, then the policy's value and its gain over each arm."""
    everyone = [Query(picks_of(arm, len(arms)), estimator) for arm in range(len(arms))]
    levels, effects, gains = arms.value_terms, arms.contrast_titles("ate"), arms.gain_terms
    terms = [
        Term(name, f"the value of {arms.everyone(arm)}", everyone[arm])
        for arm, name in enumerate(levels)
    ]
    for arm, name in enumerate(effects, start=1):
        what = f"{arms.names[arm]!r} over {arms.names[0]!r}" if arms.many else "treatment"
        effect = everyone[arm].over(everyone[0].picks)
        terms.append(Term(name, f"the average effect of {what}", effect, null=0.0))
    if decision is not None and (value := decision.valuation(estimator)) is not None:
        terms.append(Term("policy", "the policy's value", value, of_policy=True))
        for arm, name in enumerate(gains):
            gain, baseline = value.over(everyone[arm].picks), arms.everyone(arm)
            terms.append(
                Term(name, f"the policy's gain over {baseline}", gain, 0.0, True, baseline)
            )
        if (
            decision.held_out is not None
            and (lottery := decision.held_out.over_lottery) is not None
        ):
            label = "the policy's gain over a lottery"
            terms.append(Term(LOTTERY_TERM, label, lottery, 0.0, True, "a lottery"))
    return {term.name: term for term in terms}


def queries_of(terms: TermsByName) -> list[Query]:
    return [term.query for term in terms.values()]


def contrasts(terms: TermsByName) -> list[Term]:
    """The terms that are differences. The most telling, the policy's gains, come first."""
    differences = [term for term in terms.values() if term.null is not None]
    return sorted(differences, key=lambda term: not term.of_policy)


def find_term(terms: TermsByName, name: str) -> Term:
    """A term by its name. With more than two arms, "ate" is the first of the effects."""
    if name == "ate":
        name = next((each for each in terms if each.startswith("ate[")), name)
    check_choice("term", name, terms)
    return terms[name]

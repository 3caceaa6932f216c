"""The least gain when the target's effect may differ from the source's by gamma at every x."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._estimator.sample import Sample
from ..._exceptions import DataError
from ..._inference.decision import Decision
from ..._inference.evaluator import Evaluator
from ..._inference.honest.learning import Trainer
from ..._inference.query import Query
from ..._inference.terms import Term
from ..._policies.lottery import untargeted_policy
from ..._policies.policy import Policy
from ..._report.blocks import Block, Code, Fields, Heading, Paragraph, general
from ..._report.document import Summary
from ..._report.plotting import axes, band, finish, zero_line
from ..describe import outcome_axis
from .shifts import (
    MAX_POINTS,
    MOST_ROWS,
    Scenarios,
    SensitivityBase,
    beyond_possible,
    interval_table,
    read_grid,
    require_target,
    searchable,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class WorstCase(Scenarios):
    policies: dict[float, Policy | None]
    kept: list[float]
    """The gammas at which the robust policy is the baseline, as the class has none as good."""
    breakdown: float
    baseline: str
    """In a sentence, such as "treating no one"."""
    sample: Sample


def bound_gain(
    trainer: Trainer, decision: Decision, gamma: Any, baseline: Decision, alpha: float
) -> WorstCase:
    evaluator, sample = trainer.evaluator, trainer.evaluator.sample
    require_target(evaluator)
    gammas = read_grid("gamma", gamma)
    if (gammas < 0).any() or len(gammas) > MAX_POINTS["relearned"]:
        raise DataError(
            f"gamma must be at most {MAX_POINTS['relearned']:,} numbers, none negative."
        )
    if decision.policy_class is not None and decision.held_out is None:
        decision = trainer.learn(decision.policy_class, honest=True)
    searched, rows, policies = searchable(decision), list[dict[str, Any]](), {}
    cautions: list[str] = []
    kept: list[float] = []
    departure = 1.0 - baseline.picks
    for size in map(float, gammas):
        candidates = {"main": decision}
        if searched is not None:
            robust = trainer.learn(searched, penalty=size * departure, honest=True)
            if _falls_short(evaluator, robust, baseline, size):
                robust = baseline
                kept.append(size)
            candidates["robust"], policies[size] = robust, _policy_of(robust, evaluator)
        for name, each in candidates.items():
            value = each.valuation(evaluator.estimator)
            assert value is not None
            gain = Term("the gain", "the gain", value.over(baseline.picks), null=0.0)
            rows.append(
                {"gamma": size, "policy": name, **_bound(evaluator, gain.query, size, alpha)}
            )
            last = pd.DataFrame(rows[-1:]).assign(term=gain.name)
            cautions += beyond_possible(sample, {gain.name: gain}, last, ["lower", "upper"])
    main = rows[0]
    breakdown = max(sample.sign * main["gain"], 0) / main["differs"] if main["differs"] else np.inf
    arm, words = baseline.arm, "the baseline"
    if arm is not None and baseline.constant and not baseline.columns:
        words = sample.arms.everyone(arm[0])
    frame = pd.DataFrame(rows)
    return WorstCase(frame, cautions[:1], policies, kept, float(breakdown), words, sample)


def _falls_short(evaluator: Evaluator, found: Decision, baseline: Decision, gamma: float) -> bool:
    """Whether the best that the search found has a worse bound than the baseline's own, which is 0.

    That happens where the class does not hold the baseline. One beyond the class's limit is no
    choice.
    """
    sample = evaluator.sample
    if any(
        not c.allows(c.use(baseline.picks, sample.costs, sample.mass)) for c in found.constraints
    ):
        return False
    change = found.picks - 1.0 * baseline.picks
    gains = sample.sign * (change * evaluator.reward_table(None)).sum(axis=1)
    losses = gamma * np.abs(change).sum(axis=1) / 2 * evaluator.rewards[0].mass * sample.in_target
    return bool((gains - losses).sum() < -1e-12 * np.abs(gains).sum())


def _policy_of(decision: Decision, evaluator: Evaluator) -> Policy | None:
    """None for a baseline that was given row by row."""
    if decision.policy is not None or not decision.constant:
        return decision.policy
    labels = evaluator.sample.arms.policy_labels
    return untargeted_policy(1.0 * decision.picks[0], evaluator.arguments.seed, labels)


def _bound(evaluator: Evaluator, gain: Query, gamma: float, alpha: float) -> dict[str, Any]:
    """The share that departs from the baseline, the gain, and the worst-case gain's interval."""
    sample, departs = evaluator.sample, np.abs(gain.picks).sum(axis=1) / 2
    worst = replace(gain, offset=-sample.sign * gamma * departs)
    found = evaluator.report([gain, worst], evaluator.cov_type())
    share = np.average(departs * sample.in_target, weights=gain.within(sample.mass))
    interval = {name: column[1] for name, column in found.flagged_interval(alpha).items()}
    return {"differs": float(share), "gain": found.values[0], **interval}


def worst_case_summary(found: WorstCase) -> Summary:
    frame, sample = found.frame, found.sample
    about = [
        ("Assumed", "at every x, the target's effect is within gamma of the source's"),
        ("Shown", f"the worst-case gain over {found.baseline}"),
    ]
    blocks: list[Block] = [
        Fields(about),
        *interval_table(frame.head(2 * MOST_ROWS), ["gamma", "policy"], ["differs"]),
    ]
    if found.policies:
        gamma = max(found.policies)
        blocks.append(Heading(f"Robust policy for gamma = {gamma:g}"))
        if gamma in found.kept:
            blocks.append(Paragraph("It is the baseline, as the class has no policy as good."))
        if found.policies[gamma] is not None:
            blocks.append(Code(str(found.policies[gamma])))
    if math.isinf(found.breakdown):
        sentence = (
            f"In the target the policy is the same as {found.baseline}, so no shift can matter."
        )
    elif found.breakdown == 0:
        sentence = f"The policy is not estimated to beat {found.baseline}, even with no shift."
    else:
        sentence = (
            f"The policy is estimated to beat {found.baseline} as long as, for every kind of "
            f"person, the effect on {sample.outcome.name} in the target is within "
            f"{general(found.breakdown)} of that in the study."
        )
    return Summary("Worst-case concept shift", [*blocks, Paragraph(sentence)])


def plot_worst_case(found: WorstCase, ax: Any) -> Any:
    ax, outcome = axes(ax), outcome_axis(found.sample, True)
    for series, (name, part) in enumerate(found.frame.groupby("policy", sort=False)):
        band(ax, part, "gamma", series, f"{name} policy")
    zero_line(ax)
    x = "gamma (largest change in the effect)"
    return finish(ax, f"Worst-case gain over {found.baseline}", x, outcome)


class WorstCaseReport(SensitivityBase[WorstCase]):
    """Bounds on the gain over a baseline rule.

    Attributes
    ----------
    frame : DataFrame
        A row for each `gamma` and `policy` ("main" or "robust"). `gain` assumes no shift, `differs`
        is the share of the population that is in the target and treated otherwise than by the
        baseline, and `estimate`, `std_err`, `lower` and `upper` are for the worst-case gain.
        Learned policies are valued honestly.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> res.worst_case(0.1).breakdown > 0.1
    True
    """

    @property
    def policies(self) -> dict[float, Policy | None]:
        """By gamma, the robust policy: of its class and the baseline, that with the best bound.

        It is None where that is a baseline which was given row by row.
        """
        return self._found.policies

    @property
    def policy(self) -> Policy | None:
        """The robust policy for the largest gamma; None if there was no class to search."""
        return self.policies[max(self.policies)] if self.policies else None

    @property
    def breakdown(self) -> float:
        """The gamma at which the main policy's estimated worst-case gain is zero."""
        return self._found.breakdown

    def summary(self) -> Summary:
        """The bounds, the robust policy and the breakdown point.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
        >>> text = res.worst_case([0.1, 0.2]).summary().as_text()
        """
        return self._flagged(worst_case_summary(self._found))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The worst-case gain against gamma.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
        >>> ax = res.worst_case([0.1, 0.2]).plot()
        """
        return plot_worst_case(self._found, ax)

"""The summary of the results, and what they recommend."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._diagnostics.findings import Findings
from .._diagnostics.stability import measure_stability
from .._errors import check_share
from .._policies.base import Policy
from .._policies.lottery import LotteryPolicy
from .._policies.written import constant_policy
from .._report.render.document import Summary
from .._report.sections.answer import Answer, answer
from .._report.sections.estimates import arm_rows, too_narrow
from .._report.sections.summary import summarize
from .._report.sections.targets import policy_margin_notes
from .diagnostics import DiagnosticMethods
from .policy_type import Learned
from .stability import StabilityReport

LEVEL = 0.05
_MOST_ROWS, _MOST_UNITS = 200_000, 5_000


@dataclass(frozen=True, repr=False)
class Recommendation:
    """What to do, as the Answer at the head of the summary says it.

    Attributes
    ----------
    policy : Policy or None
        The analysis's own policy if it is shown, at the 5% level, to beat every policy that ignores
        the covariates and keeps to any limit. Else the best of those: one arm for everyone, or a
        `LotteryPolicy`. Where the data cannot answer, the control for everyone. It is None only
        for a winning rule that was given row by row.
    targeted : bool
        Whether it is the analysis's own policy.
    shown : bool
        False where it leads by no more than chance may give, or the data cannot answer.
    reason : str
        The advice and its grounds, in words.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> res.recommendation.targeted
    True
    >>> res.recommendation.policy
    treat if x1 > 0
    """

    policy: Policy | None
    targeted: bool
    shown: bool
    reason: str

    def __repr__(self) -> str:
        return f"{self.reason}\n\n{self.policy}" if self.targeted and self.policy else self.reason


class AnswerMethods(DiagnosticMethods[Learned]):
    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know: dropped rows, terms left out, and every other warning."""
        return (*self._summary_notes, *narrow_cautions(self))

    @property
    def _summary_notes(self) -> tuple[str, ...]:
        """The summary's notes. It warns of narrow intervals under their table instead."""
        of_policy = policy_margin_notes(self._sample, self._decision)
        return (*self._fitted.cautions, *self._cautions, *self._fitted.notes, *of_policy)

    @property
    def recommendation(self) -> Recommendation:
        """What to do: the policy if it is shown to help, and else the best untargeted one."""
        found, said = self._findings, self._answer
        shares, labels = said.advice.best, self._sample.arms.policy_labels
        grounds = said.lines["Doubt" if found.discredited else "Worth"]
        policy: Policy | None
        if said.targeted and self._decision is not None:
            policy = self._decision.policy
        elif found.discredited or shares.max() == 1:
            policy = constant_policy(0 if found.discredited else int(shares.argmax()), labels)
        else:
            policy = LotteryPolicy(tuple(shares.tolist()), self._evaluator.arguments.seed, labels)
        return Recommendation(policy, said.targeted, said.shown, f"{said.lines['Do']} {grounds}")

    def summary(self, alpha: float = LEVEL) -> Summary:
        """The Answer, then the estimates, the policy, its honest value, the checks and the notes.

        Parameters
        ----------
        alpha : float
            One less the intervals' coverage. The Answer is reached at this level too.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> "Treat everyone." in res.summary().as_text()
        True
        """
        check_share("alpha", alpha)
        said = self._answer if alpha == LEVEL else answer(self._findings, alpha)
        return summarize(self._findings, said, alpha)

    def stability(self, draws: int = 100) -> StabilityReport:
        """How far the learned policy's decisions would hold on other data like these.

        The policy is learned again on random halves of the rows, which keep clusters whole. A half
        strays from the whole about as far as the whole does from the truth.

        Parameters
        ----------
        draws : int
            The number of halves. Each costs one search.

        Returns
        -------
        StabilityReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> options = {"policy": ct.Threshold(), "honest": False}
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)
        >>> res.stability(draws=10).agreement > 0.8
        True
        """
        found = measure_stability(self._evaluator, self._require_policy("stability"), draws)
        return StabilityReport(found, self._poor_overlap)

    @cached_property
    def _findings(self) -> Findings:
        fitted = self._fitted
        return Findings(
            evaluator=fitted.evaluator,
            decision=self._decision,
            terms=self._terms,
            estimates=self._estimates,
            robust=self._robust,
            overlap=fitted.overlap,
            balance=fitted.balance.table,
            cautions=fitted.cautions,
            notes=self._summary_notes,
        )

    @cached_property
    def _answer(self) -> Answer:
        return answer(self._findings, LEVEL)


def narrow_cautions(res: AnswerMethods[Any]) -> list[str]:
    """The warning that the intervals are too narrow, for a study small enough to expect it.

    A larger call does not wait for robust errors, and its summary still compares them.
    """
    sample = res._sample
    small = sample.n <= _MOST_ROWS and sample.design.units(sample.source) <= _MOST_UNITS
    if not small or res.cov_type not in ("eif", "sandwich"):
        return []
    return too_narrow(res._findings, arm_rows(res._findings), LEVEL)


def answer_of(res: AnswerMethods[Any]) -> Answer:
    """The Answer's lines and the verdict on the policy, for plots and for files."""
    return res._answer

"""The summary of the results."""

from __future__ import annotations

import pandas as pd

from .._diagnostics import groups
from .._inference.query import Query
from .._inference.terms import queries_of
from .._report.render.document import Summary
from .._report.sections.summary import Findings, summarize
from .._report.sections.targets import policy_margin_notes
from .diagnostics import DiagnosticMethods
from .policy_type import Learned


class AnswerMethods(DiagnosticMethods[Learned]):
    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know: dropped rows, terms left out, and every other warning."""
        of_policy = policy_margin_notes(self._sample, self._decision)
        return (*self._fitted.cautions, *self._cautions, *self._fitted.notes, *of_policy)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The whole answer: estimates, policy, honest value, checks, overlap and notes."""
        evaluator, decision, terms = self._evaluator, self._decision, self._terms
        sandwich = leaves = in_sample = bound = None
        if self.cov_type == "eif" and not evaluator.plan.has_learner():
            second = evaluator.estimate(queries_of(terms), "sandwich")
            sandwich = pd.Series(second.std_err, list(terms))
        if decision is not None:
            rows, actions = groups.leaves(self._sample, decision)
            leaves = groups.group_sizes(self._sample, rows).assign(treat=actions)
            if decision.policy_class is not None:
                value = Query(decision.picks, evaluator.estimator)
                in_sample = float(evaluator.estimate([value], "eif").values[0])
                bound = self.generalization_bound()
        findings = Findings(
            evaluator=evaluator,
            alpha=alpha,
            terms=terms,
            frame=self.summary_frame(alpha),
            sandwich=sandwich,
            decision=decision,
            leaves=leaves,
            in_sample=in_sample,
            bound=bound,
            performance=None if evaluator.fits[0].folds is None else self.performance(),
            robustness=self.robustness(),
            overlap=self._fitted.overlap,
            balance=self.balance(),
            notes=self.notes,
        )
        return summarize(findings)

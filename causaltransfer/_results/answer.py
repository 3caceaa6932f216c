"""The summary of the results, and what they recommend."""

from __future__ import annotations

from functools import cached_property

from .._analyses.answer import Answer, Recommendation, answer, recommend
from .._analyses.summary import summarize
from .._exceptions import check_share
from .._report.document import Summary
from .diagnostics import DiagnosticMethods
from .estimates import Learned

LEVEL = 0.05


class AnswerMethods(DiagnosticMethods[Learned]):
    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know: dropped rows, terms left out, and every other warning."""
        return tuple(note.text for note in (*self._found.notes, *self._found.narrow_notes))

    @property
    def recommendation(self) -> Recommendation:
        """What to do: the policy if it is shown to help, and else the best untargeted one."""
        return recommend(self._found, self._answer)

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
        said = self._answer if alpha == LEVEL else answer(self._found, alpha)
        return summarize(self._found, said, alpha)

    @cached_property
    def _answer(self) -> Answer:
        return answer(self._found, LEVEL)

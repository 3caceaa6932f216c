"""Table 1, and the report that holds the whole analysis."""

from __future__ import annotations

from .._diagnostics.table_one import describe_samples
from .._report.sections.table_one import TableOne, tabulate_description
from .answer import AnswerMethods
from .plots import PlotMethods
from .policy_type import Learned


class ReportMethods(AnswerMethods[Learned], PlotMethods[Learned]):
    def table_one(self) -> TableOne:
        """The covariates in each arm, the weighted source and the target.

        Returns
        -------
        TableOne
            Means or counts with standardized differences, as text, Markdown, HTML, LaTeX or CSV,
            and unrounded in its `frame`.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> latex = res.table_one().as_latex()
        """
        return tabulate_description(describe_samples(self._fitted.rewards), self._sample)

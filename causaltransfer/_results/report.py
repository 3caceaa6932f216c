"""The summary and its recommendation, Table 1, and the report that holds the whole analysis."""

from __future__ import annotations

import functools
import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._analyses.answer import Recommendation
from .._analyses.methods import methods_paragraph
from .._analyses.policy_plots import bet_figures
from .._analyses.robustness import LEVEL
from .._analyses.summary import summarize
from .._analyses.survival_curves import survival_figures
from .._analyses.table_one import TableOne, describe_samples, tabulate_description
from .._exceptions import DataError, check_count, check_share, warn
from .._io.atomic import check_suffix, write_text
from .._policies.tree.fitted import TreePolicy
from .._report.blocks import Block, Heading, Paragraph
from .._report.document import Summary, parts_of
from .._report.page import Plot, Section, can_draw, page, sections_of
from .benefit import BenefitMethods
from .estimates import Learned
from .plots import PlotMethods

_REFERENCE = (
    "Liu, Yang, Tian, Guo and Wu (2025). Optimal policy adaptation under covariate shift. IJCAI."
)


class ReportMethods(BenefitMethods[Learned], PlotMethods[Learned]):
    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know: dropped rows, terms left out, and every other warning."""
        return tuple(note.text for note in (*self._found.notes, *self._found.narrow_notes))

    @property
    def best_bet(self) -> Recommendation:
        """What to do if you must decide today: the rule with the highest expected value.

        It is of the class that was asked for, or gives everyone the same. It is worked out on first
        use, and warns where the data cannot answer.
        """
        if not self.answerable:
            warn(self._answer.caution)
        return self._answer.best_bet

    @property
    def recommendation(self) -> Recommendation:
        """What has been shown: the policy if it is shown to help, else the best untargeted one."""
        return self._answer.recommendation

    @property
    def answerable(self) -> bool:
        """False where the Answer says not to act, as with poor overlap or two wrong models."""
        return not self._found.discredited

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
        return summarize(self._answer, alpha)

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

    def report(
        self, path: str | os.PathLike[str], *, draws: int = 100, alpha: float = LEVEL
    ) -> None:
        """Write the whole analysis as one HTML page that works offline.

        It has the Answer, Table 1, the estimates, the policy and its stability, the checks, the
        figures, and a paragraph of methods for a paper. The figures need matplotlib.

        Parameters
        ----------
        path : str or path
            The file to write. An existing one is replaced only if its name ends in .html or .htm.
            A suffix that names another format, such as .pdf, is refused.
        draws : int
            The resamples behind a learned policy's stability, each of which is one search. 0
            leaves that section out.
        alpha : float
            One less the intervals' coverage.

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
        >>> res.report("report.html")
        """
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"Expected the path of a file, such as 'report.html', not {path!r}.")
        file = Path(path).expanduser()
        if file.is_file() and file.suffix.lower() not in (".html", ".htm"):
            raise DataError(
                f"The report would replace {str(path)!r}. Name a file such as report.html."
            )
        check_suffix(file, "an HTML page", [".html", ".htm"])
        write_text(file, report_page(self, draws, alpha))

    def _sections(self, blocks: Sequence[Block], draws: int, alpha: float) -> list[Section]:
        """The summary's sections with their figures, and the further ones in their places."""
        sections = []
        learned = self._decision is not None and self._decision.policy_class is not None
        for section in sections_of(blocks):
            if section.heading.key == "analysis":
                sections.append(Section(Heading("Table 1"), parts_of(self.table_one())[1]))
            if section.heading.key == "checks" and learned and draws:
                sections.append(self._stability_section(draws))
            sections.append(section.illustrated(self._plots_for(section.heading.key, alpha)))
        words = methods_paragraph(self._found, self._answer.bet, alpha)
        return [*sections, Section(Heading("Methods"), [Paragraph(words)])]

    def _plots_for(self, key: str, alpha: float) -> list[Plot]:
        decision, covariates = self._decision, not self._sample.table.columns.empty
        if key == "bet":
            return bet_figures(self._answer.bet)
        if key == "policy" and decision is not None and decision.columns:
            is_tree = isinstance(decision.policy, TreePolicy)
            return [self.plot_tree, self.plot_regions] if is_tree else [self.plot_regions]
        if key == "estimates":
            return survival_figures(self._evaluator, alpha)
        if key == "checks":
            return [functools.partial(self.plot_estimators, alpha=alpha)]
        if key == "overlap" and covariates:
            return [self.plot_overlap, self.plot_balance]
        return []

    def _stability_section(self, draws: int) -> Section:
        try:
            found = self.stability(draws)
        except DataError as error:
            return Section(Heading("Stability"), [Paragraph(f"It could not be measured. {error}")])
        return Section(Heading("Stability"), parts_of(found.summary())[1]).illustrated([found.plot])


def report_page(res: ReportMethods[Any], draws: int = 100, alpha: float = LEVEL) -> str:
    check_count("draws", draws, 0)
    title, blocks = parts_of(res.summary(alpha))
    lead = list(itertools.takewhile(lambda block: not isinstance(block, Heading), blocks))
    if not can_draw():
        missing = "The report has no figures, since matplotlib is not installed."
        warn(missing)
        lead.append(Paragraph(missing))
    return page(title, lead, res._sections(blocks, draws, alpha), _REFERENCE)

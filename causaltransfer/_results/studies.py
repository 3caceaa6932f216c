"""The comparison of the studies or sites that make up the source."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .._arguments import Arguments
from .._data.rows import Tables
from .._diagnostics.studies.comparison import StudyComparison, compare_studies
from .._diagnostics.studies.parts import PartAnalysis, read_studies
from .._errors import check_share, listing, warn
from .._inference.evaluator import Evaluator
from .._inference.terms import contrasts, find_term, main_terms
from .._parallel import one_thread
from .._pipeline import fit_sample
from .._report.plots.studies import plot_forest
from .._report.render.document import Displayed, Summary
from .._report.sections.studies import summarize_studies
from .._types import Label
from .estimates import EstimateMethods
from .policy_type import Learned

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class StudyReport(Displayed):
    """The studies in the source, set against one another. `by_study` returns it.

    Attributes
    ----------
    frame : DataFrame
        A row for each study that can be fitted alone, with its effect carried to the population:
        `n`, `estimate`, `std_err`, `lower`, `upper` and `note`.
    cov : DataFrame
        The covariance of those estimates, which share the population's rows or margins.
    left_out : dict
        For each study that `frame` lacks, the reason. It still counts in all that follows.
    tests : DataFrame
        Whether the studies agree given the covariates, in the rows `levels` and `effects`. The
        columns are `statistic`, `df` and `pvalue`.
    held_out : DataFrame
        For each study: `n`, its `own` effect in its own rows, the effect `predicted` for those by
        the other studies, and their `difference` with `std_err`, `lower`, `upper`, `pvalue` and
        `note`. All are before any cost.
    prediction_interval : tuple of float
        Limits for the population's effect at a new site that differs as these do. They are
        infinite with fewer than three studies.
    spread : float
        The standard deviation of the sites' true effects, beyond what the covariates explain.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap(600, 300).data.assign(site=lambda d: d.index % 3)
    >>> res = ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy=None)
    >>> res.by_study("site").tests["df"].tolist()
    [2, 2]
    """

    def __init__(self, found: StudyComparison) -> None:
        self._found = found
        self.frame: pd.DataFrame = found.frame.copy()
        self.cov: pd.DataFrame = found.cov
        self.left_out: dict[Label, str] = dict(found.left_out)
        self.tests: pd.DataFrame = found.tests.copy()
        self.held_out: pd.DataFrame = found.held_out.copy()
        self.prediction_interval: tuple[float, float] = found.prediction_interval
        self.spread: float = found.spread

    def summary(self) -> Summary:
        """Whether the studies agree, what to expect at a new site, and the tables.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap(400, 200).data.assign(site=lambda d: d.index % 2)
        >>> res = ct.transport("y ~ x1", data, treat="a", source="g", policy=None)
        >>> latex = res.by_study("site").summary().as_latex()
        """
        return summarize_studies(self._found)

    def plot(self, ax: Axes | None = None) -> Axes:
        """A forest plot of each study's effect, the pooled one, and the prediction interval.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap(400, 200).data.assign(site=lambda d: d.index % 2)
        >>> res = ct.transport("y ~ x1", data, treat="a", source="g", policy=None)
        >>> ax = res.by_study("site").plot()
        """
        return plot_forest(self._found, ax)


class StudyMethods(EstimateMethods[Learned]):
    def by_study(self, column: str, term: str = "ate", alpha: float = 0.05) -> StudyReport:
        """Test transport itself, where the source is made of several studies or sites.

        Each study is analysed alone with the same options, and is also predicted from the others.
        The studies run in parallel under the analysis's `n_jobs`, which changes no number.

        Parameters
        ----------
        column : str
            The column that labels the studies. Only the source needs it.
        term : str
            With more than two arms, the effect to show, such as "ate[drug]". The default is the
            first. The two tests cover all arms.
        alpha : float
            One less the coverage of all intervals.

        Returns
        -------
        StudyReport

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap(600, 300).data.assign(site=lambda d: d.index % 3)
        >>> res = ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy=None)
        >>> lower, upper = res.by_study("site").prediction_interval
        >>> bool(lower < res.params["ate"] < upper)
        True
        """
        check_share("alpha", alpha)
        fitted, evaluator = self._fitted, self._evaluator
        effects = contrasts(main_terms(self._sample.arms, None, evaluator.estimator))
        shown = find_term({each.name: each for each in effects}, term)
        studies = read_studies(self._sample, column)
        analysis = PartAnalysis.of(
            evaluator, fitted.tables, fitted.terms, studies, shown.name, _fit
        )
        with one_thread():
            # A term for the study would absorb the very differences that are to be tested.
            modelled = any(column in side.columns for side in fitted.terms.values())
            blind = fitted.without([column]) if modelled else evaluator
            found = compare_studies(evaluator, blind, studies, analysis, shown, alpha)
        if found.left_out:
            warn(
                f"{listing(found.left_out, 12)} cannot be fitted alone, and so "
                f"{'is' if len(found.left_out) == 1 else 'are'} left out of `frame` only. "
                "`left_out` says why."
            )
        return StudyReport(found)


def _fit(tables: Tables, arguments: Arguments) -> tuple[Evaluator, bool]:
    fitted = fit_sample(tables, arguments)
    return fitted.evaluator, bool(fitted.overlap.concerns)

"""Each study carried to the population alone, and each predicted from the others."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._data.columns import level_label
from ..._estimator.sample import Sample
from ..._exceptions import DataError, check_share, listing, warn
from ..._inference.estimate import p_values, with_interval
from ..._inference.evaluator import Evaluator
from ..._inference.narrow import ROBUST, robust_beside, row_notes, without_flags
from ..._inference.terms import Term, contrasts, find_term, main_terms
from ..._notes import Severity
from ..._parallel import one_thread, parallel_map
from ..._report.blocks import (
    Block,
    Cell,
    Heading,
    Paragraph,
    Table,
    count,
    formatter,
    interval_header,
    number,
    p_value,
)
from ..._report.document import Displayed, Summary
from ..._report.plotting import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    coverage,
    finish,
    robust_marks,
    sentence,
    shortened,
    zero_line,
)
from ..._types import Bools, Floats, Label
from ..cautions import Cautions
from ..describe import flagged, interval_blocks, note_blocks, outcome_axis
from ..pipeline import FittedSample
from ..robustness import LEVEL
from .agreement import LEAST_SITES, compare_residuals, predict_new_site, residuals
from .parts import PartAnalysis, PartEffect, Studies, joint_covariance, read_studies

if TYPE_CHECKING:
    from matplotlib.axes import Axes


LEAST_ROWS = 10
ROWS_PER_COEFFICIENT = 3
_POOR = "poor overlap"
_QUESTIONS = {"levels": "same level of outcome", "effects": "same effect"}


@dataclass(frozen=True, eq=False)
class StudyComparison:
    """See `StudyReport`."""

    frame: pd.DataFrame
    cov: pd.DataFrame
    poor_overlap: list[bool]
    """For each row of `frame`."""
    notes: list[str]
    """What the studies' own analyses warn of, beyond what the whole analysis does."""
    cautions: Cautions
    left_out: dict[Label, str]
    tests: pd.DataFrame
    held_out: pd.DataFrame
    prediction_interval: tuple[float, float]
    spread: float
    pooled: pd.Series
    """The interval from all studies, with its flags."""
    term: Term
    studies: Studies
    sample: Sample
    alpha: float


@dataclass(frozen=True)
class _Contrast:
    """A study's own effect less what the others predict for it."""

    own: float
    predicted: float
    std_err: float
    df: float = np.inf
    note: str = ""
    robust_std_err: float = np.nan
    robust_df: float = np.inf


@one_thread()
def compare_studies(
    fitted: FittedSample, column: str, name: str, alpha: float, cautions: Cautions
) -> StudyComparison:
    """`name` is that of the effect to show."""
    check_share("alpha", alpha)
    evaluator = fitted.evaluator
    of_arms = contrasts(main_terms(evaluator.sample.arms, None, evaluator.estimator))
    term = find_term({each.name: each for each in of_arms}, name)
    studies = read_studies(evaluator.sample, column)
    analysis = PartAnalysis.of(fitted, studies, term.name)
    # A term for the study would absorb the very differences that are to be tested.
    modelled = any(column in side.columns for side in fitted.terms.values())
    blind = fitted.without([column]) if modelled else evaluator

    sample, index = evaluator.sample, pd.Index(studies.labels, name=studies.column)
    members = [studies.of_row == study for study in range(len(index))]
    task = functools.partial(_analyse_study, sample, studies, analysis, _least_rows(blind))
    results = list(parallel_map(task, range(len(index)), evaluator.arguments.n_jobs, "Studies"))
    sizes = pd.Series([int(rows.sum()) for rows in members], index)

    alone = {k: each for k, (each, _) in enumerate(results) if isinstance(each, PartEffect)}
    left_out = {index[k]: each for k, (each, _) in enumerate(results) if isinstance(each, str)}
    parts, kept = list(alone.values()), index[list(alone)]
    rows = [
        {name: column[0] for name, column in each.estimate.flagged_interval(alpha).items()}
        for each in parts
    ]
    columns = ["estimate", "std_err", "lower", "upper", *ROBUST]
    frame = pd.DataFrame(rows, kept, columns, dtype=float)
    frame.insert(0, "n", sizes[kept])
    brief, notes = _own_notes(fitted, dict(zip(kept, parts, strict=True)))
    frame["note"] = brief
    cov = joint_covariance(sample, studies.design, parts) if parts else None

    shares = np.array([sample.weights @ rows for rows in members]) / (
        sample.weights @ sample.source
    )
    residual = residuals(blind)
    gaps = [
        contrast or _from_pooled_models(blind, studies, term, residual, rows, share)
        for (_, contrast), rows, share in zip(results, members, shares, strict=True)
    ]
    held_out = _tabulate(gaps, sizes, alpha)

    # The others' mean is part of the pooled one, so a study departs from that by less.
    pooled = evaluator.report([term.query], quiet=True).table([term.name], alpha).iloc[0]
    usable = held_out["std_err"] > 0
    effects = (pooled.estimate + (1 - shares) * held_out["difference"])[usable].to_numpy()
    variances = ((1 - shares) * held_out["std_err"] ** 2)[usable].to_numpy()
    interval, spread = predict_new_site(effects, variances, pooled.std_err**2, alpha)
    for note in notes:
        warn(note)
    if left_out:
        warn(
            f"{listing(left_out, 12)} cannot be fitted alone, and so "
            f"{'is' if len(left_out) == 1 else 'are'} left out of `frame` only. "
            "`left_out` says why."
        )
    return StudyComparison(
        frame=frame,
        cov=pd.DataFrame(cov, kept, kept, dtype=float),
        poor_overlap=[each.poor_overlap for each in parts],
        notes=notes,
        cautions=cautions,
        left_out=left_out,
        tests=compare_residuals(blind, studies),
        held_out=held_out,
        prediction_interval=interval,
        spread=spread,
        pooled=pooled,
        term=term,
        studies=studies,
        sample=sample,
        alpha=alpha,
    )


def _own_notes(whole: FittedSample, parts: dict[Label, PartEffect]) -> tuple[list[str], list[str]]:
    """A few words for each study's row, and for each kind of finding a note that names the studies.

    A finding that the whole analysis has in the same words is none of one study's own.
    """
    known, brief = {note.text for note in whole.notes}, []
    by_code: dict[str, dict[str, list[str]]] = {}
    for label, part in parts.items():
        own = [n for n in part.notes if n.severity >= Severity.WARNING and n.text not in known]
        words = [_POOR] if part.poor_overlap else []
        if part.corrected:  # which is what a note on its clusters would advise
            own = [note for note in own if note.code != "few_clusters"]
            words.append("few clusters, so robust")
        for note in own:
            by_code.setdefault(note.code, {}).setdefault(note.text, []).append(level_label(label))
        words += dict.fromkeys(note.code.replace("_", " ") for note in own)
        brief.append("; ".join(words))
    notes = []
    for texts in by_code.values():
        (text, labels), *others = texts.items()
        alike = [label for _, more in others for label in more if label not in labels]
        likewise = f" Likewise in {listing(dict.fromkeys(alike), 12)}." if alike else ""
        notes.append(f"In {listing(labels, 12)} alone: {text}{likewise}")
    return brief, notes


def _with_row_notes(table: pd.DataFrame) -> pd.DataFrame:
    """The frame that a user gets, in which the flags are among the notes."""
    both = zip(row_notes(table), table["note"], strict=True)
    return without_flags(table).assign(note=["; ".join(filter(None, each)) for each in both])


def _least_rows(evaluator: Evaluator) -> int:
    """The rows that an arm needs. With fewer, a model fits its own noise and the error is lost."""
    record = evaluator.plan.nuisances["outcome"]
    width = 0 if record.is_learner else len(record.require_model().design.basis.kept)
    coefficients = width * len(record.arm_groups) // len(evaluator.sample.arms)
    return max(LEAST_ROWS, ROWS_PER_COEFFICIENT * coefficients)


def _analyse_study(
    sample: Sample, studies: Studies, analysis: PartAnalysis, least: int, study: int
) -> tuple[PartEffect | str, _Contrast | None]:
    """Its effect in the population or why it has none, and its contrast if both sides fit."""
    rows = studies.of_row == study
    if min((rows & each).sum() for each in sample.in_arm) < least:
        return f"Too small: an arm has fewer than {least} rows.", None
    target, population = sample.population.target_of(sample, rows)
    try:
        alone: PartEffect | str = analysis.effect(rows, target, population=population)
    except DataError as error:
        # The remedy that follows the cause is meant for a whole analysis.
        alone = f"With it as the source: {str(error).partition('. ')[0].rstrip('.')}."
    try:
        own = analysis.effect(rows, None, population="source", cost=0)
        predicted = analysis.effect(sample.source & ~rows, rows, population="target", cost=0)
    except DataError:
        return alone, None

    def of_gap(*pair: PartEffect) -> tuple[float, float]:
        cov = joint_covariance(sample, studies.design, list(pair))
        return np.sqrt(max(cov[0, 0] - 2 * cov[0, 1] + cov[1, 1], 0.0)), min(p.df for p in pair)

    note = _POOR if own.poor_overlap or predicted.poor_overlap else ""
    asked, robust = of_gap(own, predicted), of_gap(own.robust, predicted.robust)
    return alone, _Contrast(own.value, predicted.value, *asked, note, *robust)


def _from_pooled_models(
    evaluator: Evaluator, studies: Studies, term: Term, residual: Floats, rows: Bools, share: float
) -> _Contrast:
    """For a study that cannot be fitted: its mean residual in each arm, with the pooled noise."""
    sample, picks = evaluator.sample, term.query.picks
    means = evaluator.predictions["outcome"][rows] @ picks
    pooled, gap, variance = float(np.average(means, weights=sample.weights[rows])), 0.0, 0.0
    signed = np.zeros(sample.n)
    for arm in np.flatnonzero(picks):
        held = rows & sample.in_arm[arm]
        if not held.any():
            return _Contrast(np.nan, pooled, np.nan, note=f"no {sample.arms.names[arm]} rows")
        weights = sample.weights[held] / evaluator.predictions["propensity"][held, arm]
        weights /= weights.sum()
        signed[held] = picks[arm] * weights
        gap += picks[arm] * weights @ residual[held]
        variance += float(weights @ weights) * np.mean(residual[sample.in_arm[arm]] ** 2)
    # Two rows of one cluster covary as such pairs do on average in the whole source.
    values = np.array([signed, residual, sample.source])
    own, products, pairs = (studies.design.totals(values) ** 2).sum(1) - (values**2).sum(1)
    if pairs > 0:
        variance = max(variance + own * max(products / pairs, 0.0), 0.0)
    # The pooled models have leaned towards the study by its share of their rows.
    predicted, std_err = pooled - gap * share / (1 - share), np.sqrt(variance / (1 - share))
    return _Contrast(pooled + gap, predicted, std_err, note="by the pooled models")


def _tabulate(contrasts: list[_Contrast], sizes: pd.Series, alpha: float) -> pd.DataFrame:
    found = pd.DataFrame(map(vars, contrasts), sizes.index)
    gaps, errors, df = (found.own - found.predicted).to_numpy(), found.std_err.to_numpy(), found.df
    columns = with_interval(gaps, errors, alpha, df.to_numpy())
    with np.errstate(divide="ignore", invalid="ignore"):
        columns["pvalue"] = p_values(gaps / errors, df.to_numpy())
    robust = with_interval(gaps, found.robust_std_err.to_numpy(), alpha, found.robust_df.to_numpy())
    columns |= robust_beside(columns, robust)
    first = {"n": sizes, "own": found.own, "predicted": found.predicted}
    table = pd.DataFrame(first | columns | {"note": found.note})
    return table.rename(columns={"estimate": "difference"})


def summarize_studies(found: StudyComparison) -> Summary:
    where = found.sample.population.words
    blocks: list[Block] = [Paragraph(_verdict(found)), Paragraph(_new_site(found))]
    blocks += [Heading("Agreement, given the covariates"), _tests(found)]
    blocks += [Heading(f"Each study alone, carried to {where}"), *_carried(found)]
    reasons: dict[str, list[str]] = {}
    for label, reason in found.left_out.items():
        reasons.setdefault(reason, []).append(level_label(label))
    blocks += [
        Paragraph(f"Left out of this table only: {', '.join(labels)}. {reason}")
        for reason, labels in reasons.items()
    ]
    before = ", before any cost" if found.sample.priced else ""
    blocks += [Heading(f"Each study predicted from the others{before}"), _held_out(found)]
    notes = [*found.studies.notes, *found.notes]
    if found.sample.arms.many:
        notes.append("The tests cover all arms. For the tables of another effect, pass term=.")
    blocks += note_blocks(notes)
    summary = Summary(f"{found.term.name} by {found.studies.column}", blocks)
    return flagged(summary, found.cautions.poor_overlap, [found.cautions.words])


def _verdict(found: StudyComparison) -> str:
    levels, effects = found.tests["pvalue"] < LEVEL
    studies = f"the {len(found.studies.labels)} studies"
    if effects:
        return (
            f"The effect differs between {studies} by more than the covariates explain. So it may "
            "differ in the population too, and the pooled interval does not allow for that."
        )
    if found.tests["df"]["effects"] == 0:
        return f"The effects of {studies} cannot be compared, as too few have rows in two arms."
    agreed = f"The effect is not shown to differ between {studies}, given the covariates"
    if levels:
        return (
            f"{agreed}, but the level of the outcome does. So trust the carried effects and gains "
            "more than the carried levels."
        )
    return f"{agreed}, and nor is the level of the outcome."


def _new_site(found: StudyComparison) -> str:
    lower, upper = found.prediction_interval
    if math.isinf(lower):
        return f"A prediction for a new site needs at least {LEAST_SITES} studies."
    show = formatter([found.pooled.std_err], 2)
    return (
        f"At a new site, {found.term.label} lies between {show(lower)} and {show(upper)} "
        f"({100 * (1 - found.alpha):g}% prediction interval). The sites' true effects have a "
        f"standard deviation of about {show(found.spread)}, and twice that is a scale for gamma "
        "in worst_case()."
    )


def _tests(found: StudyComparison) -> Table:
    rows: list[list[Cell]] = [
        [_QUESTIONS[name], number(row.statistic, ".2f"), count(row.df), p_value(row.pvalue)]
        for name, row in found.tests.iterrows()
    ]
    return Table(["hypothesis", "chi2", "df", "p-value"], rows)


def _carried(found: StudyComparison) -> list[Block]:
    pooled = found.pooled
    show = formatter([pooled.std_err, *found.frame["std_err"]])
    columns = ["estimate", "std_err", "lower", "upper"]
    rows: list[list[Cell]] = [
        [level_label(label), count(row["n"]), *map(show, row[columns]), row["note"]]
        for label, row in found.frame.iterrows()
    ]
    figures = map(show, pooled[columns])
    footer: list[list[Cell]] = [["all studies", count(found.sample.source.sum()), *figures, ""]]
    header = ["", "rows", "estimate", "std err", *interval_header(found.alpha), ""]
    flags = pd.DataFrame(
        [*found.frame[ROBUST].to_numpy(), pooled[ROBUST].to_numpy()], columns=ROBUST
    )
    return interval_blocks(Table(header, rows, footer=footer), flags, show, (4, 5))


def _held_out(found: StudyComparison) -> Table:
    show, columns = formatter(found.held_out["std_err"], 2), ["own", "predicted", "difference"]
    rows: list[list[Cell]] = [
        [
            level_label(label),
            count(row["n"]),
            *map(show, row[[*columns, "std_err"]]),
            p_value(row["pvalue"]),
            row["note"],
        ]
        for label, row in _with_row_notes(found.held_out).iterrows()
    ]
    return Table(["", "rows", "own", "others", "gap", "std err", "p-value", ""], rows)


def plot_forest(found: StudyComparison, ax: Any) -> Any:
    frame, pooled, places = found.frame, found.pooled, np.arange(len(found.frame))
    ax = axes(ax, (6.4, 2.9 + 0.24 * len(frame)))
    ax.axvline(pooled.estimate, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    ax.hlines(places, frame["lower"], frame["upper"], color=BLUE, linewidth=1.2)
    # A marker's area shows its study's precision, and a hollow one poor overlap.
    errors, poor = frame["std_err"].to_numpy(), np.array(found.poor_overlap, dtype=bool)
    areas = 12 + 70 * (errors.min(initial=np.inf) / np.maximum(errors, 1e-300)) ** 2
    for rows, face, label in ((~poor, BLUE, None), (poor, "white", "poor overlap")):
        if rows.any():
            style = {"marker": "s", "facecolor": face, "edgecolor": BLUE, "zorder": 3}
            ax.scatter(frame["estimate"][rows], places[rows], areas[rows], label=label, **style)
    labels, below = [shortened(level_label(label), 24) for label in frame.index], len(frame) + 0.5
    robust_marks(ax, places, frame, BLUE, horizontal=True)
    robust_marks(ax, [below], pooled.to_frame().T, ORANGE, horizontal=True)
    corners = (
        pooled[["lower", "estimate", "upper", "estimate"]].to_numpy(),
        below + np.array([0, 0.35, 0, -0.35]),
    )
    ax.fill(*corners, color=ORANGE, zorder=3)
    ticks = dict(zip(places.tolist(), labels, strict=True)) | {below: "all studies"}
    if np.isfinite(found.prediction_interval).all():
        ax.hlines(below + 1, *found.prediction_interval, color=ORANGE, linewidth=3)
        ticks[below + 1] = "a new site"
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set_ylim(max(ticks) + 0.7, -0.7)
    zero_line(ax, vertical=True)
    title = f"{sentence(found.term.label)} in {found.sample.population.words}"
    note = f"By {found.studies.column}, with {coverage(found.alpha)} intervals."
    if found.left_out:
        note += f" {len(found.left_out)} more cannot be fitted alone."
    return finish(ax, title, outcome_axis(found.sample, True), note=note)


class StudyReport(Displayed):
    """The studies in the source, set against one another. `by_study` returns it.

    Attributes
    ----------
    frame : DataFrame
        A row for each study that can be fitted alone, with its effect carried to the population:
        `n`, `estimate`, `std_err`, `lower`, `upper` and `note`. The note names what the study's
        own analysis warns of, and gives the robust interval where this one is likely too narrow. A
        study of so few clusters that it would be gets the robust interval itself.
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
        self.frame: pd.DataFrame = _with_row_notes(found.frame)
        self.cov: pd.DataFrame = found.cov
        self.left_out: dict[Label, str] = dict(found.left_out)
        self.tests: pd.DataFrame = found.tests.copy()
        self.held_out: pd.DataFrame = _with_row_notes(found.held_out)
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

"""Estimates under a known concept shift, over a grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._exceptions import DataError
from ..._inference.decision import Decision
from ..._inference.honest.learning import Trainer
from ..._inference.narrow import is_flagged, trusted_limits
from ..._inference.terms import TermsByName, find_term, main_terms, queries_of
from ..._parallel import progress_bar
from ..._policies.policy import Policy
from ..._report.blocks import (
    Block,
    Cell,
    Fields,
    Heading,
    Paragraph,
    Table,
    count,
    formatter,
    general,
)
from ..._report.document import Summary
from ..._report.plotting import axes, band, coverage, finish, fitted, sentence, zero_line
from ..._types import Floats
from ..describe import outcome_axis
from .shifts import (
    MAX_POINTS,
    MOST_ROWS,
    Scenarios,
    SensitivityBase,
    ShiftFamily,
    beyond_possible,
    interval_table,
    read_grid,
    searchable,
    shift_assumption,
    shift_axis,
    stacked,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Sensitivity(Scenarios):
    policies: tuple[Policy, ...]
    family: ShiftFamily
    terms: TermsByName
    alpha: float
    leading: Callable[[], str]
    """The term that the Answer rests on. The frame does not wait for the Answer."""

    @property
    def varied(self) -> list[str]:
        """The parameters that take several values, or one to show if none does."""
        return [name for name in self.family.neutral if self.frame[name].nunique() > 1] or [
            "scale1"
        ]


def analyse_shift(
    family: ShiftFamily,
    trainer: Trainer,
    decision: Decision | None,
    grid: Mapping[str, Any],
    relearn: bool,
    alpha: float,
    leading: Callable[[], str],
) -> Sensitivity:
    kind = "relearned" if relearn else "log-odds" if family.log_odds else "linear"
    axes = [read_grid(name, grid[name]) for name in family.neutral]
    for parameter, axis in zip(family.parameters, axes, strict=True):
        if not parameter.arms and (axis != parameter.neutral).any():
            raise DataError(
                f"{parameter.name} would act on no arm, as each of its arms is named in the dict "
                "too. Give one of the two."
            )
    if (size := math.prod(map(len, axes))) > MAX_POINTS[kind]:
        raise DataError(
            f"The grid has {size:,} points, and the limit for a {kind} one is "
            f"{MAX_POINTS[kind]:,}. Use fewer values."
        )
    points = _product(axes)
    terms = main_terms(family.evaluator.sample.arms, decision, family.evaluator.estimator)
    extra, policies = {}, list[Policy]()
    if relearn:
        found, changed, policies = _relearn(family, trainer, decision, points)
        extra["changed"] = np.repeat(changed, len(terms))
    else:
        found = [kind.estimate(queries_of(terms), points) for kind in family.kinds]
    columns: dict[str, Any] = dict(
        zip(family.neutral, np.repeat(points.T, len(terms), 1), strict=True)
    )
    columns["term"] = pd.Index(list(terms)).take(np.tile(np.arange(len(terms)), size))
    columns |= family.intervals(queries_of(terms), found, alpha) | extra
    frame = pd.DataFrame(columns)
    cautions = beyond_possible(
        family.evaluator.sample, terms, frame, ["estimate", "lower", "upper"]
    )
    return Sensitivity(frame, cautions, tuple(policies), family, terms, alpha, leading)


def _product(axes: Sequence[Floats]) -> Floats:
    """(points, parameters) every combination, with the last parameter changing fastest."""
    points = axes[0][:, None]
    for axis in axes[1:]:
        points = np.column_stack([np.repeat(points, len(axis), 0), np.tile(axis, len(points))])
    return points


def _relearn(
    family: ShiftFamily, trainer: Trainer, decision: Decision | None, points: Floats
) -> tuple[list[Floats], list[float], list[Policy]]:
    """At each point: the estimates, the share whose decision changes, and the new policy."""
    searched, sample = searchable(decision), family.evaluator.sample
    if decision is None or searched is None:
        raise DataError("relearn=True needs a class that searches rewards, such as Tree().")
    found, changed, policies = [], [], []
    with progress_bar("Relearning", len(points)) as bar:
        for point in points:
            again = trainer.learn(searched, family.at(point))
            terms = main_terms(sample.arms, again, family.evaluator.estimator)
            at_point = (kind.estimate_at(queries_of(terms), point) for kind in family.kinds)
            found.append([each.without_influence() for each in at_point])
            changed.append(sample.share((again.picks != decision.picks).any(axis=1)))
            assert again.policy is not None
            policies.append(again.policy)
            bar.update()
    return [stacked(each) for each in zip(*found, strict=True)], changed, policies


def concept_summary(found: Sensitivity) -> Summary:
    frame, sign = found.frame, found.family.evaluator.sample.sign
    show, focus = formatter(frame["std_err"].head(600)), found.terms[found.leading()]
    grid = [
        (name, " to ".join(dict.fromkeys(str(general(v)) for v in frame[name].agg(["min", "max"]))))
        for name in found.family.neutral
    ]
    rows: list[list[Cell]] = []
    for term, part in frame.groupby("term", sort=False):
        tally = (
            map(count, _tally(part, sign)) if found.terms[term].null is not None else ["", "", ""]
        )
        rows.append([term, *map(show, part["estimate"].agg(["min", "max"])), *tally])
    blocks: list[Block] = [
        Fields([("Assumed", shift_assumption(found.family)), *grid]),
        Table(["", "lowest", "highest", "better", "unclear", "worse"], rows),
    ]
    part = frame[frame["term"] == focus.name]
    if len(part) <= MOST_ROWS:
        changed = ["changed"] if "changed" in part else []
        blocks += [Heading(focus.name), *interval_table(part, found.varied, changed)]
    better, unclear, worse = _tally(part, sign)
    sentence = (
        f"Of the {len(part):,} scenarios, {focus.label} is a clear benefit in {better:,}, a "
        f"clear harm in {worse:,}, and too close to call in {unclear:,}."
    )
    for name, term in found.terms.items():  # A policy must beat every rival.
        clear = _tally(frame[frame["term"] == name], sign)[0]
        if focus.of_policy and term.baseline is not None and 0 < clear < better:
            sentence += f" Its gain over {term.baseline} is clear in only {clear:,}."
    if is_flagged(frame).any():
        sentence += " The counts go by the robust interval where the default is likely too narrow."
    if "changed" in part:
        most = part["changed"].max()
        sentence += (
            f" Learning the policy anew changes the decision for up to {most:.0%} of people."
        )
    return Summary("Sensitivity to concept shift", [*blocks, Paragraph(sentence)])


def _tally(part: pd.DataFrame, sign: float) -> tuple[int, int, int]:
    """How many intervals lie on the better side of zero, across it, and on the worse side."""
    lower, upper = trusted_limits(part)
    above, below = int((lower > 0).sum()), int((upper < 0).sum())
    better, worse = (above, below) if sign > 0 else (below, above)
    return better, len(part) - above - below, worse


def plot_concept(found: Sensitivity, term: str | None, ax: Any) -> Any:
    shown = find_term(found.terms, found.leading() if term is None else term)
    frame, names, family = (
        found.frame[found.frame["term"] == shown.name],
        found.varied,
        found.family,
    )
    title, notes = f"{sentence(shown.label)} under concept shift", []
    for name in names[2:]:  # a plot has two axes, so the others stay nearest to neutral
        held = min(frame[name].unique(), key=lambda value: abs(value - family.neutral[name]))
        frame = frame[frame[name] == held]
        notes.append(f"At {name} = {held:g}.")
    ax, outcome = axes(ax), outcome_axis(family.evaluator.sample, shown.null is not None)
    if len(names) > 1:
        _contours(ax, frame, family, names[0], names[1], shown.null is not None)
        return finish(
            ax, title, shift_axis(family, names[0]), shift_axis(family, names[1]), " ".join(notes)
        )
    band(ax, frame, names[0])
    if shown.null is not None:
        zero_line(ax)
    note = f"With a pointwise {coverage(found.alpha)} band."
    return finish(ax, title, shift_axis(family, names[0]), outcome, note)


def _contours(
    ax: Any, frame: pd.DataFrame, family: ShiftFamily, x: str, y: str, contrast: bool
) -> None:
    from matplotlib.colors import CenteredNorm

    reach = "robust interval" if is_flagged(frame).any() else "interval"
    lower, upper = trusted_limits(frame)
    frame = frame.assign(lower=lower, upper=upper)
    grids = {c: frame.pivot_table(c, y, x) for c in ("estimate", "lower", "upper")}
    xs, ys = grids["estimate"].columns, grids["estimate"].index
    style = {"cmap": "PuOr", "norm": CenteredNorm()} if contrast else {"cmap": "cividis"}
    filled = ax.contourf(xs, ys, grids["estimate"], 14, alpha=0.75, **style)
    ax.figure.colorbar(
        filled, ax=ax, label=fitted(outcome_axis(family.evaluator.sample, contrast), 36)
    )
    lines = {"estimate is 0": ("-", ["estimate"]), f"{reach} reaches 0": ("--", ["lower", "upper"])}
    for label, (line, columns) in lines.items():
        crossing = [
            grids[c] for c in columns if grids[c].min(axis=None) < 0 < grids[c].max(axis=None)
        ]
        for grid in crossing:
            ax.contour(xs, ys, grid, [0], colors="black", linestyles=line, linewidths=1.2)
        if crossing:
            ax.plot([], [], line, color="black", label=label)
    if xs[0] <= family.neutral[x] <= xs[-1] and ys[0] <= family.neutral[y] <= ys[-1]:
        ax.plot(
            family.neutral[x],
            family.neutral[y],
            "o",
            color="black",
            label="no shift",
            clip_on=False,
        )


class SensitivityReport(SensitivityBase[Sensitivity]):
    """The estimates at each point of a grid of concept shifts.

    Attributes
    ----------
    frame : DataFrame
        A row for each point and term: the parameters, `term`, `estimate`, `std_err`, `lower` and
        `upper`. With `relearn`, `changed` is the share of the population whose treatment differs
        from the main policy's.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> len(res.sensitivity(shift1=[-0.2, 0]).frame)
    12
    """

    @property
    def policies(self) -> tuple[Policy, ...]:
        """With `relearn`, the policy at each point, in the frame's order."""
        return self._found.policies

    def summary(self) -> Summary:
        """The range of each term, and how many of the shifts overturn the conclusion.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.sensitivity(scale1=[0.8, 0.9, 1]).summary().as_text()
        """
        return self._flagged(concept_summary(self._found))

    def plot(self, ax: Axes | None = None, term: str | None = None) -> Axes:
        """A term against the one parameter that varies, or its contours over the first two.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.
        term : str, optional
            The default is the one that the Answer rests on.

        Returns
        -------
        matplotlib axes

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> ax = res.sensitivity(scale1=[0.8, 0.9, 1]).plot()
        """
        return plot_concept(self._found, term, ax)

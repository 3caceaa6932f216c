"""The concept shift at which a gain, and its interval, reach zero."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._exceptions import check_choice
from ..._inference.estimate import critical_value
from ..._inference.narrow import is_flagged
from ..._inference.query import Query
from ..._inference.terms import TermsByName, contrasts, queries_of
from ..._report.blocks import Block, Cell, Fields, Paragraph, Table, general
from ..._report.document import Summary
from ..._report.plotting import GREY, ORANGE, RED, axes, band, finish, zero_line
from ..._types import Floats
from ..describe import outcome_axis
from .shifts import (
    Parameter,
    Scenarios,
    SensitivityBase,
    ShiftFamily,
    beyond_possible,
    shift_assumption,
    shift_axis,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_LOG_ODDS_STEPS = 0.05 * 1.6 ** np.arange(13)


@dataclass(frozen=True, eq=False)
class TippingPoint(Scenarios):
    curves: pd.DataFrame
    """Each term along the parameter, for a plot."""
    family: ShiftFamily
    terms: TermsByName
    leading: Callable[[], str]
    """The term that the Answer rests on. The frame does not wait for the Answer."""

    @property
    def first(self) -> pd.Series:
        """The row of the only term, or else of the leading one."""
        frame = self.frame
        return (frame if len(frame) == 1 else frame[frame["term"] == self.leading()]).iloc[0]


def find_tipping(
    family: ShiftFamily,
    terms: TermsByName,
    parameter: str,
    term: str | None,
    alpha: float,
    leading: Callable[[], str],
) -> TippingPoint:
    names = [each.name for each in contrasts(terms)]
    if term is not None:
        check_choice("term", term, names)
        names = [term]
    neutral, rows, curves = family.neutral[parameter], [], []
    for name in names:
        search, query = _search if family.log_odds else _solve, terms[name].query
        estimate, to_zero, to_interval = search(family, query, parameter, alpha)
        reach = to_zero if np.isfinite(to_zero) and to_zero else 1.0
        steps = np.linspace(-0.5, 1.5, 21) * reach
        found = [each.estimate([query], _points(family, parameter, steps)) for each in family.kinds]
        columns = family.intervals([query], found, alpha)
        curves.append(curve := pd.DataFrame({"term": name, parameter: neutral + steps, **columns}))
        to_robust = np.nan
        if is_flagged(curve[(steps / reach).round(9) >= 0][:11]).any():  # from no shift to zero
            to_robust = search(family.kinds[-1], query, parameter, alpha)[2]
        rows.append(
            (name, parameter, estimate, *neutral + np.array([to_zero, to_interval, to_robust]))
        )
    header = ["term", "parameter", "estimate", "estimate_zero", "interval_zero", "robust_zero"]
    frame = pd.DataFrame(rows, columns=header)
    cautions = _impossible(family, terms, parameter, frame["estimate_zero"].to_numpy() - neutral)
    return TippingPoint(frame, cautions, pd.concat(curves), family, terms, leading)


def _impossible(
    family: ShiftFamily, terms: TermsByName, parameter: str, steps: Floats
) -> list[str]:
    """A caution where a tipping point would take an arm's mean out of the outcome's range."""
    sample, steps = family.evaluator.sample, steps[np.isfinite(steps)]
    if family.log_odds or np.isinf(sample.outcome.limits).all() or not len(steps):
        return []
    levels = {
        name: term for name, term in terms.items() if term.null is None and not term.of_policy
    }
    values = family.estimate(queries_of(levels), _points(family, parameter, steps))[0]
    frame = pd.DataFrame(values, columns=list(levels)).melt(var_name="term")
    if not beyond_possible(sample, levels, frame, ["value"]):
        return []
    return [
        f"Some of these tipping points cannot be reached: they would take the mean of "
        f"{sample.outcome.name} beyond what is possible."
    ]


def _points(family: ShiftFamily, parameter: str, steps: Floats) -> Floats:
    neutral = family.neutral
    return list(neutral.values()) + np.outer(steps, [name == parameter for name in neutral])


def _solve(
    family: ShiftFamily, query: Query, parameter: str, alpha: float
) -> tuple[float, float, float]:
    """The neutral estimate and the two steps. The estimate is linear, its variance quadratic."""
    found, j = family.affine([query]), list(family.neutral).index(parameter)
    pair, z = [0, j + 1], critical_value(alpha, found.df[0])
    (estimate, slope), variance = found.values[0, pair], found.cov[0][np.ix_(pair, pair)]
    flat = abs(slope) <= 1e-9 * family.evaluator.sample.outcome.spread
    to_zero = 0.0 if estimate == 0 else np.inf if flat else -estimate / slope
    # The interval holds zero where estimate**2 - z**2 * variance is not positive.
    form = np.outer([estimate, slope], [estimate, slope]) - z**2 * variance
    to_interval = 0.0 if form[0, 0] <= 0 else np.inf
    if to_interval and not flat:
        roots = np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]]).real
        to_interval = min(roots, key=abs)
    return estimate, to_zero * found.units[j], to_interval * found.units[j]


def _search(
    family: ShiftFamily, query: Query, parameter: str, alpha: float
) -> tuple[float, float, float]:
    """The same by stepping outwards, for a shift of the log-odds."""
    from scipy.optimize import brentq

    @functools.cache
    def at(step: float) -> tuple[float, float]:
        """The estimate, and half the width of its interval."""
        found = family.estimate_at([query], _points(family, parameter, np.array([step]))[0])
        return found.values[0], critical_value(alpha, found.df[0]) * found.std_err[0]

    def margin(step: float, width: float) -> float:
        return np.sign(at(0.0)[0]) * at(step)[0] - width * at(step)[1]

    def nearest(width: float) -> float:
        if margin(0.0, width) <= 0:
            return 0.0
        for near, far in zip([0.0, *_LOG_ODDS_STEPS], _LOG_ODDS_STEPS, strict=False):
            sides = [side for side in (-1, 1) if margin(side * far, width) <= 0]
            if sides:
                return min((brentq(margin, s * near, s * far, (width,)) for s in sides), key=abs)
        return np.inf

    return at(0.0)[0], nearest(0.0), nearest(1.0)


def tipping_summary(found: TippingPoint) -> Summary:
    frame, first = found.frame, found.first
    parameter, family = first["parameter"], found.family
    rows = [
        [row.term, general(row.estimate), *map(_place, (row.interval_zero, row.estimate_zero))]
        for row in frame.itertuples()
    ]
    header = ["", "estimate", "interval reaches 0 at", "estimate is 0 at"]
    flags: list[Block] = []
    if frame["robust_zero"].notna().any():
        header.append("robust interval at")
        rows = [[*row, _place(at)] for row, at in zip(rows, frame["robust_zero"], strict=True)]
        text = "Where the last column has a figure, the default interval is likely too narrow."
        flags.append(Paragraph(f'{text} Use cov_type="robust".', alert=True))
    subject = found.terms[first["term"]].label
    if first["estimate"] == 0:
        sentence = f"Even with no shift, {subject} is zero."
    elif math.isinf(first["estimate_zero"]):
        sentence = f"No change in {parameter} alone brings {subject} to zero."
    else:
        sentence = (
            f"If {_change(family, parameter, first['estimate_zero'])}, {subject} would vanish."
        )
        reached = first["interval_zero" if math.isnan(first["robust_zero"]) else "robust_zero"]
        if reached == family.neutral[parameter]:
            sentence += " Even with no shift, it cannot be told from chance."
        else:
            size = _size(family.parameter(parameter), reached)
            sentence += f" At {size}, it could no longer be told from chance."
    sentence += _sooner_words(found)
    about = [
        ("Assumed", shift_assumption(family)),
        ("Varied", f"{parameter}, from {family.neutral[parameter]:g}"),
    ]
    return Summary(
        "Tipping points", [Fields(about), Table(header, rows), *flags, Paragraph(sentence)]
    )


def _sooner_words(found: TippingPoint) -> str:
    """A policy must beat every rival, and a smaller shift may undo its lead over another."""
    frame, first, family = found.frame, found.first, found.family
    distance = (frame["estimate_zero"] - family.neutral[first["parameter"]]).abs()
    gains = frame["term"].map(lambda name: found.terms[name].of_policy)
    leads = gains & (family.evaluator.sample.sign * frame["estimate"] > 0)
    if not leads[first.name] or distance[first.name] <= distance[leads].min():
        return ""
    row = frame.loc[distance[leads].idxmin()]
    size = _size(family.parameter(row["parameter"]), row["estimate_zero"])
    return f" Its gain over {found.terms[row['term']].baseline} would vanish sooner, at {size}."


def _change(family: ShiftFamily, parameter: str, value: float) -> str:
    sample, among = family.evaluator.sample, family.parameter(parameter).arms
    who = "untreated people" if among == (0,) else "treated people"
    if sample.arms.many:
        who = "people given " + " or ".join(repr(sample.arms.names[arm]) for arm in among)
    what = f"log-odds of {sample.outcome.name}" if family.log_odds else sample.outcome.name
    size = _size(family.parameter(parameter), value)
    size += "" if family.parameter(parameter).is_scale else " than"
    return f"the {what} of {who} in the target were {size} that of like people in the study"


def _size(parameter: Parameter, value: float) -> str:
    if parameter.is_scale:
        return f"{general(value)} times"
    return f"{general(abs(value))} {'higher' if value > 0 else 'lower'}"


def _place(value: float) -> Cell:
    return "never" if math.isinf(value) else general(value)


def plot_tipping(found: TippingPoint, ax: Any) -> Any:
    ax, row = axes(ax), found.first
    band(ax, found.curves[found.curves["term"] == row["term"]], row["parameter"])
    zero_line(ax)
    ax.locator_params(axis="x", nbins=6)
    marks = [
        (found.family.neutral[row["parameter"]], "no shift", GREY, "-"),
        (row["interval_zero"], "interval reaches 0", ORANGE, "--"),
        (row["robust_zero"], "robust interval reaches 0", ORANGE, "-."),
        (row["estimate_zero"], "estimate is 0", RED, ":"),
    ]
    for place, label, colour, line in marks:
        if np.isfinite(place):
            ax.axvline(place, color=colour, linestyle=line, label=label)
    outcome = outcome_axis(found.family.evaluator.sample, True)
    return finish(
        ax,
        f"The shift that undoes {found.terms[row['term']].label}",
        shift_axis(found.family, row["parameter"]),
        outcome,
    )


class TippingPointReport(SensitivityBase[TippingPoint]):
    """How far one parameter of the concept shift must move, with the others neutral.

    Attributes
    ----------
    frame : DataFrame
        A row for each term: `term`, `parameter`, the `estimate` with no shift, the parameter's
        value `estimate_zero` at which that is zero, and the nearest value `interval_zero` at which
        its interval holds zero. Where no value does it, they are infinite.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy="x1 > 0")
    >>> res.tipping_point().frame["term"].tolist()
    ['gain_vs_none', 'gain_vs_all', 'ate']
    """

    def summary(self) -> Summary:
        """The tipping points, and in words that of the term which the Answer rests on.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.tipping_point().summary().as_text()
        """
        return self._flagged(tipping_summary(self._found))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The term that the Answer rests on against the parameter, with its tipping points.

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
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> ax = res.tipping_point().plot()
        """
        return plot_tipping(self._found, ax)

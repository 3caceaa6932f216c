"""Overlap (positivity): whether the source has enough rows like the population, in every arm."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.columns import is_factor
from .._data.sampling import kish_size
from .._estimator.rewards import Rewards
from .._estimator.sample import Sample
from .._fitting.propensity import separating_column
from .._report.blocks import Block, Fields, Paragraph
from .._report.document import Displayed, Summary
from .._report.plotting import SERIES, arm_style, axes, finish, fitted, sentence
from .._types import Bools, Floats, Ints
from .balance import Balance, Imbalance

LEAST_ESS_SHARE = 0.1
MOST_TAIL_INDEX = 0.7
LEAST_ARM_ODDS = 0.02
DEFAULT_MOST_RATIO = 10.0
_MOST_GAP_ROWS = 5000


@dataclass(frozen=True, repr=False)
class OverlapReport(Displayed):
    """The weights that carry the source to the population. None depends on the samples' sizes.

    Attributes
    ----------
    n_source : int
    ess : float
        Kish's effective number of source rows under the sampling and survey weights.
    ess_control, ess_treated : float
        The same in each arm, with the inverse propensity too. With more than two arms,
        `ess_treated` is the least but for the control's.
    ess_by_arm : dict
        That size for every arm, by its name.
    max_weight_share : float
        The largest source row's share of all sampling weight.
    tail_index : float
        Hill's estimate for the full weights: near 0 for a light tail, and from 0.5 up for one so
        heavy that the variance is in effect infinite.
    weight_total : float
        The sum of the sampling weights over the population's size, which should be near 1.
    outside_range : float
        The share of the population beyond the source's range in any numeric covariate. It is
        NaN for published margins, which do not tell.
    outside_by_column : dict
        That share for each covariate.
    imbalance : str
        The largest difference in a covariate that the weights leave, in words, if it is above a
        quarter of a standard deviation and more than chance explains. Else it is empty.
    n_known : int
        The source rows whose outcome is known. The arms' sizes and the tail index count their
        weights for dropout and censoring.
    concerns : tuple of str
        What is wrong, if anything. Any concern gives an OverlapWarning.
    culprit : str
        If there are concerns, a sentence that names the covariate most to blame. It is empty where
        censoring or dropout is the cause.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
    >>> res.overlap().ess > 500
    True
    """

    n_source: int
    ess: float
    ess_control: float
    ess_treated: float
    ess_by_arm: dict[str, float]
    max_weight_share: float
    tail_index: float
    weight_total: float
    outside_range: float
    outside_by_column: dict[str, float]
    concerns: tuple[str, ...]
    culprit: str
    imbalance: str = ""
    n_known: int = 0
    _losses: tuple[str, ...] = field(default=(), kw_only=True)
    """Censoring or dropout, where no covariate is to blame for the concerns."""
    _can_restrict: bool = field(default=True, kw_only=True)

    @property
    def _fault(self) -> str:
        return f"heavy {' and '.join(self._losses)}" if self._losses else "poor overlap"

    def summary(self) -> Summary:
        """The figures, and any concern.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", policy=None)
        >>> text = res.overlap().summary().as_text()
        """
        return Summary("Overlap", overlap_blocks(self))


def measure_overlap(rewards: Rewards, balance: Balance) -> OverlapReport:
    sample = rewards.sample
    source, n_source = sample.source, int(sample.source.sum())
    carried = rewards.source_weights.compress(source)
    full = list(map(np.compress, sample.in_arm, rewards.arm_weights()))
    ess, by_arm = kish_size(carried), list(map(kish_size, full))
    beyond = outside_range(sample) if sample.population.has_known_range else {}
    everyone = sample.mass.sum()
    by_column = {name: sample.share(rows) for name, rows in beyond.items()}
    outside = sample.share(np.logical_or.reduce([np.zeros_like(source), *beyond.values()]))
    # Each arm is scaled to mean one, so that unequal arms do not pass for a heavy tail.
    tail = _hill(np.concatenate([weights / (weights.mean() or 1) for weights in full]))
    total = float(carried.sum() / everyone)

    known, causes = int(sample.outcome.known.sum()), " and ".join(sample.score.losses[::-1])
    lost = f", with their weights for {causes}," if known < n_source else ""
    of_samples, of_arms, of_losses = list[str](), list[str](), list[str]()
    weakest = int(np.argmin(np.divide(by_arm, list(map(len, full)))))
    losses_weigh_most = known < n_source and _losses_weigh_most(rewards, weakest, by_arm[weakest])
    if ess < LEAST_ESS_SHARE * n_source:
        of_samples.append(f"the {n_source:,} source rows count as only {ess:.3g}")
    else:
        (of_losses if losses_weigh_most else of_arms).extend(
            f"the {len(weights):,} {name} rows{lost} count as only {size:.3g}"
            for name, weights, size in zip(sample.arms.names, full, by_arm, strict=True)
            if size < LEAST_ESS_SHARE * len(weights)
        )
    if tail > MOST_TAIL_INDEX and sum(by_arm) < 2 * LEAST_ESS_SHARE * n_source:
        heavy = f"the weights have a very heavy tail (index {tail:.2f})"
        (of_losses if losses_weigh_most else of_samples).append(heavy)
    if not 0.5 < total < 2:
        of_samples.append(f"the weights add up to {total:.3g} times the population")
    if more_than_chance(outside, by_column, sample):
        worst = max(by_column, key=lambda name: by_column[name])
        of_samples.append(
            f"{outside:.0%} of the population lies outside the source's range, most in {worst!r}"
        )
    if (share := sample.share(rewards.density_ratio > max(n_source, 100))) > 0.01:
        of_samples.append(f"{share:.0%} of the population is unlike any source row")
    # Under `adjust` the target has no propensity, so the weighted source stands for it.
    people = rewards.source_weights if sample.recorded.adjusted else sample.mass
    if (share := people[one_sided(rewards)].sum() / (people.sum() or 1)) > 0.01:
        of_arms.append(f"{share:.0%} of the population has almost no chance of one of the arms")
    gaps = [] if of_samples or of_arms else stretch_concerns(sample)[:1]
    culprit = ""
    if of_samples:
        culprit = _culprit(
            sample, "samples", sample.weights * source, sample.mass * sample.in_target
        )
    if of_arms or (of_samples and not culprit):
        in_arm = sample.in_arm[weakest]
        groups = sample.weights * in_arm, sample.weights * (source & ~in_arm)
        culprit += _culprit(sample.with_confounders, "arms", *groups)
    imbalances = balance.large
    worsened = [
        f"the weights make balance worse, and leave {_in_words(each)} where there was "
        f"{each.before:.2g}"
        for each in imbalances
        if each.worsened
    ]
    of_covariates = (*of_samples, *of_arms, *gaps, *worsened[:1])
    largest = float(carried.max() / (carried.sum() or 1))
    return OverlapReport(
        n_source=n_source,
        ess=ess,
        ess_control=by_arm[0],
        ess_treated=min(by_arm[1:]),
        ess_by_arm=dict(zip(sample.arms.names, by_arm, strict=True)),
        max_weight_share=largest,
        tail_index=tail,
        weight_total=total,
        outside_range=outside if sample.population.has_known_range else math.nan,
        outside_by_column=by_column,
        concerns=(*of_covariates, *of_losses),
        culprit=culprit,
        imbalance=_in_words(imbalances[0]) if imbalances else "",
        n_known=known,
        _losses=sample.score.losses[::-1] if of_losses and not of_covariates else (),
        _can_restrict=sample.population.has_known_range,
    )


def _losses_weigh_most(rewards: Rewards, arm: int, size: float) -> bool:
    """Whether lost outcomes shrink an arm to this effective size by more than its covariates do."""
    assigned = rewards.assigned_weights()[arm].compress(rewards.sample.in_arm[arm])
    return size / (before := kish_size(assigned) or 1.0) < before / len(assigned)


def one_sided(rewards: Rewards) -> Bools:
    """The rows whose chance of an arm is a tiny part of that arm's share of the source."""
    sample, chance = rewards.sample, rewards.predictions["propensity"]
    usual = np.array([*map(np.count_nonzero, sample.in_arm)]) / np.count_nonzero(sample.source)
    return np.logical_or.reduce(chance < LEAST_ARM_ODDS * usual, axis=1)


class Region(NamedTuple):
    """The region of overlap in a sample."""

    sample: Sample
    density_ratio: Floats
    beyond: Bools

    @classmethod
    def of(cls, rewards: Rewards, most_ratio: float) -> Region:
        return cls(rewards.sample, rewards.density_ratio, _beyond_overlap(rewards, most_ratio))


def _beyond_overlap(rewards: Rewards, most_ratio: float) -> Bools:
    """The rows of both samples that lie outside the region of overlap.

    Leaving out part of the population makes the rest denser. So the region is the largest one,
    taken in order of the density ratio, in which that ratio is at most `most_ratio` afterwards.
    """
    sample, ratio = rewards.sample, np.nan_to_num(rewards.density_ratio)
    # The region must be one that the target can be placed in, so `adjust` has no part in it.
    unplaced = np.zeros(sample.n, bool) if sample.recorded.adjusted else one_sided(rewards)
    beyond = np.logical_or.reduce([unplaced, *outside_range(sample).values()])
    order = np.flatnonzero(~beyond)[np.argsort(ratio[~beyond])]
    source, population = (
        np.cumsum(weights[order]) / weights.sum()
        for weights in (sample.weights * sample.source, sample.mass)
    )
    ends = np.diff(ratio[order], append=np.inf) > 0
    allowed = ends & (ratio[order] * source <= most_ratio * population)
    return beyond | (ratio > ratio[order][allowed].max(initial=-1.0))


def _in_words(found: Imbalance) -> str:
    return f"{found.after:.2g} sd between the {found.between} in {found.name!r}"


def _culprit(sample: Sample, what: str, one: Floats, other: Floats) -> str:
    """A sentence that names the column in which two weighted groups differ most."""
    if not other.any() or sample.table.columns.empty:
        return ""
    name = separating_column(sample.table, one, other)
    return f" The {what} differ most in {name!r}."


def _hill(weights: Floats) -> float:
    """The mean log excess of the largest weights over the next one."""
    weights = weights[weights > 0]
    count = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    if count < 2:
        return 0.0
    top = np.log(np.sort(np.partition(weights, -count - 1)[-count - 1 :]))
    return float((top[1:] - top[0]).mean())


def outside_range(sample: Sample) -> dict[str, Bools]:
    """By numeric covariate, the rows beyond its range in the source."""
    rows, source = {}, _positions(sample.source)
    for name, column in sample.table.items():
        if not is_factor(column):
            values = column.to_numpy()
            seen = values[source]
            rows[str(name)] = (values < seen.min()) | (values > seen.max())
    return rows


def more_than_chance(outside: float, by_column: dict[str, float], sample: Sample) -> bool:
    """With no shift, each continuous column leaves a share of about 2 / (n + 1) outside."""
    if not by_column:
        return False
    unit = 1 / (sample.source.sum() + 1)
    noise = unit + 1 / sample.valued.sum()
    for share, columns in ((outside, len(by_column)), (max(by_column.values()), 1)):
        expected = 2 * columns * unit
        if share > 0.05 + expected + 4 * math.sqrt(expected * noise):
            return True
    return False


class Stretch(NamedTuple):
    """An open range of one covariate, and the share of the population in it."""

    name: str
    low: float
    high: float
    share: float


def empty_stretches(sample: Sample, among: Bools) -> list[Stretch]:
    """Stretches of a covariate that hold much of the population and none of some source rows.

    This needs no model, so it sees what a wrong or constant score hides.
    """

    def thinned(rows: Bools) -> Ints:
        index = np.flatnonzero(rows)
        return index[:: len(index) // _MOST_GAP_ROWS + 1]

    people, rows, found = thinned(sample.valued), thinned(among), []
    weights = sample.mass[people] / sample.mass[people].sum()
    # With no shift, the widest gap between m points holds a share of about log(m) / m.
    sizes = min(len(rows), sample.design.units(among)), kish_size(weights)
    allowed = 0.1 + sum(3 * math.log(m + 2) / m for m in sizes)
    for name, column in sample.table.items():
        if not is_factor(column):
            seen, values = np.sort(column.to_numpy()[rows]), column.to_numpy()[people]
            place = np.searchsorted(seen, values)
            unseen = seen[np.minimum(place, len(seen) - 1)] != values
            if (shares := np.bincount(place, weights * unseen)).max() > allowed:
                low, high = np.array([-np.inf, *seen, np.inf])[shares.argmax() :][:2]
                found.append(Stretch(str(name), float(low), float(high), float(shares.max())))
    return found


def stretch_concerns(sample: Sample) -> list[str]:
    return [
        f"{each.share:.0%} of the population lies in a range of {each.name!r} with no {label} rows"
        for label, in_arm in zip(sample.arms.names, sample.in_arm, strict=True)
        for each in empty_stretches(sample, in_arm)
    ]


def _positions(rows: Bools) -> Ints | slice:
    """A mask as a slice where it is one run of rows, which saves a copy of every column."""
    index = np.flatnonzero(rows)
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] < len(index) else index


def overlap_blocks(overlap: OverlapReport, balance: pd.DataFrame | None = None) -> list[Block]:
    def size(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"

    arms = f"{size(overlap.ess_treated)} treated, {size(overlap.ess_control)} control"
    if len(overlap.ess_by_arm) > 2:
        arms = ", ".join(f"{name}: {size(ess)}" for name, ess in overlap.ess_by_arm.items())
    fields = [
        ("Effective source size", f"{size(overlap.ess)} of {overlap.n_source:,} ({arms})"),
        ("Largest weight", f"{overlap.max_weight_share:.2%} of the total"),
        ("Tail index", f"{overlap.tail_index:.2f} (from 0.5 up, the variance is unbounded)"),
    ]
    if overlap.n_known < overlap.n_source:
        fields.insert(
            1, ("Outcomes known", f"{overlap.n_known:,}; each arm's size counts the loss")
        )
    if not pd.isna(overlap.outside_range):
        outside = f"{overlap.outside_range:.1%} of the population"
        fields.append(("Outside the source's range", outside))
    if balance is not None and len(balance):
        fields.append(("Worst imbalance left", _worst_imbalance(balance)))
    alerts = [Paragraph(overlap_alert(overlap), alert=True)] if overlap.concerns else []
    return [Fields(fields), *alerts]


def _worst_imbalance(balance: pd.DataFrame) -> str:
    left = balance[["sample_after", "arm_after"]].abs()
    name = left.max(axis=1).idxmax()
    size = f"{left.loc[name].max():.2f} sd"
    if left.loc[name].max() < 0.005:  # After exact balance, rounding would pick the name.
        return size
    groups = "arms" if left.loc[name].idxmax() == "arm_after" else "samples"
    return f"{size} in {name}, between the {groups}"


def overlap_alert(overlap: OverlapReport) -> str:
    found = f"{sentence(overlap._fault)}: {'; '.join(overlap.concerns)}.{overlap.culprit}"
    if overlap._losses:
        return (
            f"{found} The estimates rest on the few outcomes that are known, and on the model of "
            "the others."
        ) + (" A shorter horizon has more." if "censoring" in overlap._losses else "")
    narrow = " restrict=True, or a lower number, estimates for a region of overlap."
    return (
        f"{found} The study cannot speak for this population as a whole: the estimates "
        "extrapolate, and their errors do not show it. See balance()."
    ) + (narrow if overlap._can_restrict else "")


def plot_density_ratio(sample: Sample, ratio: Floats, ess: float, ax: Any) -> Any:
    """How much denser the population is than the source, in the rows of each."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    ax, values = axes(ax), np.clip(ratio, 1e-4, 1e6)
    low, high = np.nanmin(values) / 1.01, np.nanmax(values) * 1.01
    bins, known = np.geomspace(low, high, 41), ~np.isnan(ratio)
    groups = {"source": (sample.source, sample.weights), "population": (sample.valued, sample.mass)}
    for (name, (rows, weights)), (colour, _, line) in zip(groups.items(), SERIES, strict=False):
        _histogram(ax, values, rows & known, weights, bins, colour, line, name)
    ax.set_xscale("log")
    if high / low < 8:
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    title = f"Overlap: the {sample.source.sum():,} source rows count as {ess:,.{int(ess < 100)}f}"
    note = "People far to the right have few like them in the source."
    return finish(ax, title, "density of the population over the source's", "share of rows", note)


def plot_propensity(sample: Sample, propensity: Floats, ax: Any) -> Any:
    """The chance of treatment in each arm or, with more arms, each row's chance of its own."""
    ax, arms = axes(ax), sample.arms
    columns = [propensity[:, arm if arms.many else 1] for arm in range(len(arms))]
    seen = np.concatenate([c[rows] for c, rows in zip(columns, sample.in_arm, strict=True)])
    bins = np.linspace(max(seen.min() - 0.01, 0), min(seen.max() + 0.01, 1), 41)
    for arm, (values, rows) in enumerate(zip(columns, sample.in_arm, strict=True)):
        line, name = SERIES[arm % len(SERIES)][2], fitted(arms.names[arm], 30)
        _histogram(ax, values, rows, sample.weights, bins, arm_style(arm)[0], line, name)
    label = (
        "chance of the arm received"
        if arms.many
        else f"chance that {arms.column} = {arms.labels[1]}"
    )
    note = "Rows with a chance near 0 of their own arm get large weights."
    return finish(ax, "Overlap of the arms", label, "share of the arm's rows", note)


def _histogram(
    ax: Any,
    values: Floats,
    rows: Bools,
    weights: Floats,
    bins: Floats,
    colour: str,
    line: str,
    name: str,
) -> None:
    if rows.any():
        share = np.histogram(values[rows], bins, weights=weights[rows])[0] / weights[rows].sum()
        ax.stairs(share, bins, fill=True, color=colour, alpha=0.25)
        ax.stairs(share, bins, color=colour, linestyle=line, label=name)

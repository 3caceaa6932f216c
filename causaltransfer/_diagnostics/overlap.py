"""Whether the source has enough rows like the population."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .._data.sample import Sample
from .._data.sampling import kish_size
from .._nuisance.records.scores import separating_column
from .._rewards.rewards import Rewards
from .._types import Bools, Floats
from .balance import Balance, Imbalance
from .ranges import empty_stretches, more_than_chance, outside_range

LEAST_ESS_SHARE = 0.1
MOST_TAIL_INDEX = 0.7
LEAST_ARM_ODDS = 0.02
DEFAULT_MOST_RATIO = 10.0


@dataclass(frozen=True)
class Overlap:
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
        If there are concerns, a sentence that names the covariate most to blame.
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
    culprit: str = field(repr=False)
    imbalance: str = field(default="", repr=False)
    n_known: int = field(default=0, repr=False)


def measure_overlap(rewards: Rewards, balance: Balance) -> Overlap:
    sample = rewards.sample
    source, n_source = sample.source, int(sample.source.sum())
    carried = rewards.source_weights.compress(source)
    full = list(map(np.compress, sample.in_arm, rewards.arm_weights()))
    ess, by_arm = kish_size(carried), list(map(kish_size, full))
    beyond = outside_range(sample) if sample.published is None else {}
    everyone = sample.mass.sum()
    by_column = {name: sample.share(rows) for name, rows in beyond.items()}
    outside = sample.share(np.logical_or.reduce([np.zeros_like(source), *beyond.values()]))
    # Each arm is scaled to mean one, so that unequal arms do not pass for a heavy tail.
    tail = _hill(np.concatenate([weights / (weights.mean() or 1) for weights in full]))
    total = float(carried.sum() / everyone)

    known, causes = int(sample.outcome.known.sum()), " and ".join(rewards.study.followed)
    lost = f", with their weights for {causes}," if known < n_source else ""
    of_samples, of_arms = [], []
    if ess < LEAST_ESS_SHARE * n_source:
        of_samples.append(f"the {n_source:,} source rows count as only {ess:.3g}")
    else:
        of_arms += [
            f"the {len(weights):,} {name} rows{lost} count as only {size:.3g}"
            for name, weights, size in zip(sample.arms.names, full, by_arm, strict=True)
            if size < LEAST_ESS_SHARE * len(weights)
        ]
    if tail > MOST_TAIL_INDEX and sum(by_arm) < 2 * LEAST_ESS_SHARE * n_source:
        of_samples.append(f"the weights have a very heavy tail (index {tail:.2f})")
    if not 0.5 < total < 2:
        of_samples.append(f"the weights add up to {total:.3g} times the population")
    if more_than_chance(outside, by_column, sample):
        worst = max(by_column, key=lambda name: by_column[name])
        of_samples.append(
            f"{outside:.0%} of the population lies outside the source's range, most in {worst!r}"
        )
    if (share := sample.share(density_ratio(rewards) > max(n_source, 100))) > 0.01:
        of_samples.append(f"{share:.0%} of the population is unlike any source row")
    # Under `adjust` the target has no propensity, so the weighted source stands for it.
    people = rewards.source_weights if sample.recorded.adjusted else sample.mass
    if (share := people[one_sided(rewards)].sum() / (people.sum() or 1)) > 0.01:
        of_arms.append(f"{share:.0%} of the population has almost no chance of one of the arms")
    gaps = [] if of_samples or of_arms else empty_stretches(sample)[:1]
    culprit = ""
    if of_samples:
        culprit = _culprit(sample, "samples", sample.weights * source, sample.target_mass)
    if of_arms or (of_samples and not culprit):
        weakest = sample.in_arm[int(np.argmin(np.divide(by_arm, list(map(len, full)))))]
        others = source & ~weakest
        groups = sample.weights * weakest, sample.weights * others
        culprit += _culprit(sample.with_confounders, "arms", *groups)
    imbalances = balance.large
    worsened = [
        f"the weights make balance worse, and leave {_in_words(each)} where there was "
        f"{each.before:.2g}"
        for each in imbalances
        if each.worsened
    ]
    largest = float(carried.max() / (carried.sum() or 1))
    return Overlap(
        n_source=n_source,
        ess=ess,
        ess_control=by_arm[0],
        ess_treated=min(by_arm[1:]),
        ess_by_arm=dict(zip(sample.arms.names, by_arm, strict=True)),
        max_weight_share=largest,
        tail_index=tail,
        weight_total=total,
        outside_range=outside if sample.published is None else math.nan,
        outside_by_column=by_column,
        concerns=(*of_samples, *of_arms, *gaps, *worsened[:1]),
        culprit=culprit,
        imbalance=_in_words(imbalances[0]) if imbalances else "",
        n_known=known,
    )


def density_ratio(rewards: Rewards) -> Floats:
    """For every row, how much denser the population is than the source. NaN where unknown."""
    sample = rewards.sample
    if sample.published is not None:
        return rewards.mass / sample.weights
    sizes = np.array([sample.weights @ rows for rows in sample.in_arm])
    if not rewards.tilted:
        sizes = sizes.sum(keepdims=True)
    with np.errstate(over="ignore"):
        ratios = [size * rewards.ratio_anywhere(arm) for arm, size in enumerate(sizes)]
        return np.sum(ratios, axis=0) / sample.mass.sum()


def one_sided(rewards: Rewards) -> Bools:
    """The rows whose chance of an arm is a tiny part of that arm's share of the source."""
    sample, chance = rewards.sample, rewards.predictions["propensity"]
    usual = np.array([*map(np.count_nonzero, sample.in_arm)]) / np.count_nonzero(sample.source)
    return np.logical_or.reduce(chance < LEAST_ARM_ODDS * usual, axis=1)


def beyond_overlap(rewards: Rewards, most_ratio: float) -> Bools:
    """The rows of both samples that lie outside the region of overlap.

    Leaving out part of the population makes the rest denser. So the region is the largest one,
    taken in order of the density ratio, in which that ratio is at most `most_ratio` afterwards.
    """
    sample, ratio = rewards.sample, np.nan_to_num(density_ratio(rewards))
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

"""How far a learned policy's decisions hold when it is learned again on halves of the rows.

Halves stand in for the bootstrap, which fails for the position of a best cut, and whose repeated
rows would pass for more evidence than there is.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._estimator.sample import Sample
from .._exceptions import DataError, check_count, warn
from .._inference.decision import Decision
from .._inference.honest.held_out import Shuffle
from .._inference.honest.learning import Search, Trainer
from .._inference.query import picks_of
from .._report.blocks import Block, Cell, Fields, Heading, Paragraph, Table, percent
from .._report.document import Displayed, Summary
from .._report.plotting import BLUE, GREY, axes, finish, sentence, shortened
from .._types import Floats, Ints
from .describe import flagged
from .subgroups import leaf_groups

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MOST_COLUMNS = 12
_FIRM = 0.9


@dataclass(frozen=True, eq=False)
class Stability:
    sample: Sample
    decision: Decision
    kept: Floats
    """For each draw, the share of the population that keeps its decision."""
    features: pd.Series
    """The share of the draws whose policy reads each column, the most used first."""
    chance: Floats
    """(n, arms) the share of the draws that give each row each arm."""
    cautions: list[str]


def measure_stability(trainer: Trainer, decision: Decision, draws: int) -> Stability:
    check_count("draws", draws, least=2)
    if decision.policy_class is None:
        raise DataError(
            "A given rule does not depend on the data, so it has no stability to measure. Learn a "
            "policy first, with learn(Tree())."
        )
    sample, search, final = (
        trainer.evaluator.sample,
        Search.of(trainer, decision.policy_class),
        decision.arm,
    )
    used = Counter(dict.fromkeys(search.problem.table.columns, 0))
    times, kept, failures = np.zeros(decision.picks.shape), [], Counter[str]()
    for draw in search.each(_relearn, range(draws), "Learning on halves of the rows"):
        if isinstance(draw, str):
            failures[draw] += 1
            continue
        chosen, columns = draw
        times += picks_of(chosen, len(sample.arms))
        kept.append(sample.share(chosen == final))
        used.update(columns)
    cautions = [
        f"{failures.total()} of {draws} halves failed and were left out. The usual cause: {reason}"
        for reason, _ in failures.most_common(1)
    ]
    if len(kept) < max(2, draws / 2):
        raise DataError(f"The data are too few to be halved. {cautions[0]}")
    for caution in cautions:
        warn(caution)
    features = pd.Series(dict(used.most_common()), dtype=float) / len(kept)
    return Stability(sample, decision, np.array(kept), features, times / len(kept), cautions)


def _relearn(search: Search, n_jobs: int | None, number: int) -> tuple[Ints, list[str]] | str:
    """Every row's arm under one half's policy and the columns that it reads, or why it failed."""
    sample = search.evaluator.sample
    halves = Shuffle.of(sample.design, search.evaluator.arguments.seed, number, count=2)
    rows = halves.blocks == number % 2
    if not all(each[rows].any() for each in (sample.valued, *sample.in_arm)):
        return "An arm or the population had no rows."
    try:
        policy = search.on_part(rows, search.refit(rows, halves.inner, n_jobs), n_jobs)
        chosen = search.score(policy, np.ones(sample.n, bool))
    except DataError as error:
        return str(error)
    return chosen.astype(np.int8), [feature.name for feature in policy.features]


def agreement_words(found: Stability) -> str:
    low, middle, high = np.quantile(found.kept, [0.1, 0.5, 0.9])
    whole = found.sample.population.words
    return (
        f"{middle:.0%} of {whole} keeps its decision in the median half ({low:.0%} to {high:.0%} "
        "in four of five)"
    )


def stability_summary(found: Stability) -> Summary:
    sample, decision = found.sample, found.decision
    same = (found.chance * decision.picks).sum(axis=1)
    firm = f"{sample.share(same >= _FIRM):.0%} keeps it in at least {_FIRM:.0%} of the halves"
    about = [
        ("Draws", f"{len(found.kept):,} random halves of the {sample.design.unit_word}"),
        ("Agreement", agreement_words(found)),
        ("Firm", firm),
    ]
    names = sample.arms.decisions
    leaves, arms = leaf_groups(sample, decision)
    decisions: list[list[Cell]] = [
        [label, names[arm], percent(share), percent(np.average(same, weights=sample.mass * rows))]
        for (label, rows), arm in zip(leaves.items(), arms, strict=True)
        if (share := sample.share(rows)) > 0
    ]
    header = ["who", sample.arms.verb[0], f"of {sample.population.share_word}", "kept"]
    blocks: list[Block] = [Fields(about), Heading("Decisions"), Table(header, decisions)]
    if len(found.features):
        columns: list[list[Cell]] = [
            [name, percent(share), "yes" if name in decision.columns else "no"]
            for name, share in found.features.head(MOST_COLUMNS).items()
        ]
        header = ["column", "used in halves", f"in the {decision.noun}"]
        blocks += [Heading("Columns"), Table(header, columns)]
    caveat = (
        "Stable decisions need not be good ones, and where the arms are about equally good, "
        "unstable ones cost little. The honest value says whether the policy helps."
    )
    return Summary(f"Stability of the {decision.noun}", [*blocks, Paragraph(caveat)])


def plot_stability(found: Stability, ax: Any) -> Any:
    from matplotlib.ticker import PercentFormatter

    shares, name = found.features.head(MOST_COLUMNS), found.decision.noun
    ax, own = axes(ax, (6.4, 2.2 + 0.3 * len(shares))), shares.index.isin(found.decision.columns)
    for rows, colour, hatch, label in ((own, BLUE, "", "in"), (~own, GREY, "//", "not in")):
        if rows.any():
            style = {"color": colour, "hatch": hatch, "edgecolor": "white"}
            ax.barh(rows.nonzero()[0], shares[rows], label=f"{label} the {name}", **style)
    ax.set_yticks(range(len(shares)), [shortened(column, 28) for column in shares.index])
    ax.set(xlim=(0, 1), ylim=(max(len(shares), 1) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    x = f"share of {len(found.kept):,} random halves that use the column"
    return finish(ax, f"Stability of the {name}", x, note=f"{sentence(agreement_words(found))}.")


class StabilityReport(Displayed):
    """How far a learned policy's decisions hold when it is learned again on halves of the rows.

    Examples
    --------
    >>> import causaltransfer as ct
    >>> data = ct.datasets.good_overlap().data
    >>> options = {"policy": ct.Threshold(), "honest": False}
    >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)
    >>> res.stability(draws=10).features.idxmax()
    'x1'
    """

    def __init__(self, found: Stability, poor_overlap: bool, _doubt: str = "") -> None:
        self._found, self._poor_overlap, self._doubt = found, poor_overlap, _doubt

    @property
    def agreement(self) -> float:
        """Over the draws, the median share of the population that keeps its decision."""
        return float(np.median(self._found.kept))

    @property
    def features(self) -> pd.Series:
        """For each column, the share of the draws whose policy reads it."""
        return self._found.features.copy()

    @property
    def chance(self) -> pd.DataFrame:
        """Each row's share of the draws under `control` and `treated`, or under each label."""
        sample = self._found.sample
        return pd.DataFrame(self._found.chance.copy(), sample.index, sample.arms.headings)

    def summary(self) -> Summary:
        """The agreement, how often each leaf keeps its decision, and the columns that are used.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import causaltransfer as ct
        >>> data = ct.datasets.good_overlap().data
        >>> options = {"policy": ct.Threshold(), "honest": False}
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)
        >>> text = res.stability(draws=10).summary().as_text()
        """
        cautions = [self._doubt, *self._found.cautions]
        return flagged(stability_summary(self._found), self._poor_overlap, cautions)

    def plot(self, ax: Axes | None = None) -> Axes:
        """How often each column is used, with the agreement.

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
        >>> options = {"policy": ct.Threshold(), "honest": False}
        >>> res = ct.transport("y ~ x1 + x2 + x3", data, treat="a", source="g", **options)
        >>> ax = res.stability(draws=10).plot()
        """
        return plot_stability(self._found, ax)

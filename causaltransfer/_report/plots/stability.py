"""The plot of a policy's stability."""

from __future__ import annotations

from typing import Any

from ..._diagnostics.stability import Stability
from ..sections.stability import MOST_COLUMNS, agreement_words
from ..sections.verdict import subject
from .style import BLUE, GREY, axes, finish, sentence, shortened


def plot_stability(found: Stability, ax: Any) -> Any:
    from matplotlib.ticker import PercentFormatter

    shares, name = found.features.head(MOST_COLUMNS), subject(found.decision)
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

"""Words for balancing weights and for a target of published margins."""

from __future__ import annotations

from ..._data.margins import Margins
from ..._data.sample import Sample
from ..._errors import listing
from ..._inference.decision import Decision


def margins_words(margins: Margins) -> str:
    """What was published, and of how many people."""
    size = "taken as exact" if margins.n is None else f"of {margins.n:,.0f} people"
    kinds = [
        f"{kind} of {', '.join(given)}"
        for kind in ("means", "sds", "medians", "shares")
        if (given := getattr(margins, kind))
    ]
    return f"published margins, {size}: {'; '.join(kinds)}"


def policy_margin_notes(sample: Sample, decision: Decision | None) -> list[str]:
    """A note on the columns that a policy reads and the target did not publish."""
    if sample.published is None or decision is None:
        return []
    read = dict.fromkeys([*decision.columns, *decision.reads])
    free = [name for name in read if name not in sample.published.margins.columns]
    note = (
        f"The policy reads {listing(free, len(free))}, for which the target has no margin. Its "
        "shares and its value rest on the weighted source alone there."
    )
    return [note] if free else []

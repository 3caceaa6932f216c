"""What to tell a reader whose weights are in doubt."""

from __future__ import annotations

from .._nuisance.plan import Plan
from .overlap import Overlap


def weights_advice(plan: Plan, overlap: Overlap, failed_check: bool) -> str:
    """Sentences to follow the verdict of the checks, each after a space. Often there are none."""
    advice = f" The weights leave {overlap.imbalance}." if overlap.imbalance else ""
    if not (failed_check or overlap.imbalance):
        return advice
    if "population" in plan.nuisances:
        return f"{advice} Only the published margins are matched, so add any others that are known."
    if plan.is_tilted:
        return f"{advice} Only the sampling model's terms are matched, so add to them."
    return (
        f'{advice} Try weighting="balance", which matches each arm to the population exactly on '
        "the sampling model's terms. Have every covariate among those."
    )

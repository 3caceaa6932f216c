"""The sandwich of the stacked estimating equations."""

from __future__ import annotations

from ..._nuisance.records.base import Nuisance
from .efficiency import EfficiencyBound


class Sandwich(EfficiencyBound):
    """Counts the fitting of every formula model, and so also holds if one side is wrong."""

    @property
    def counted(self) -> list[Nuisance]:
        return self.plan.used_by("se")

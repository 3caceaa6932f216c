"""Nuisances that predict one number for each row under each arm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._types import Floats, Index
from ..models.base import Fitted, Parametric
from .base import Nuisance, Part, Slot


@dataclass(frozen=True, eq=False)
class ByArm(Nuisance):
    """Predicts (n, arms), with a model in each arm or one whose terms hold the treatment."""

    @property
    def arm_groups(self) -> list[int | None]:
        return [None] if self.require_model().design.pooled else [*range(len(self.sample.arms))]

    def titles(self, stem: str) -> list[str]:
        """What users call each arm's prediction."""
        arms = self.sample.arms
        return [f"{stem}[{name}]" for name in arms.names] if arms.many else [f"{stem}0", f"{stem}1"]

    def arms_of(self, part: Part) -> list[int]:
        """The arms that a part predicts for."""
        return [*range(len(self.sample.arms))] if part.arm is None else [part.arm]

    def where(self, part: Part) -> str:
        """A part's rows, in a sentence."""
        arms = self.sample.arms
        return "the source" if part.arm is None else f"the source's {arms.phrase(part.arm)}"

    def predict(self, fitted: Fitted, part: Part, rows: Index) -> dict[Slot, Floats]:
        model = self.require_model()
        return {
            Slot(self.name, arm): fitted.predict(model.inputs(rows, arm))
            for arm in self.arms_of(part)
        }

    def gradient(self, fitted: Parametric, part: Part, rows: Index, slopes: Floats) -> Floats:
        model = self.require_model()
        by_arm = [
            fitted.gradient(model.inputs(rows, arm), slopes[..., arm]) for arm in self.arms_of(part)
        ]
        return np.sum(by_arm, axis=0)

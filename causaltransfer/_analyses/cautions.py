"""What every table that is built from a fit must pass on from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from .._exceptions import warn
from .._inference.narrow import narrow_notes, without_flags
from .._notes import Severity, issue
from .doubts import gravest_doubt
from .findings import Findings

DO_NOT_ACT = "Do not act on these estimates: the data cannot answer."


@dataclass(frozen=True)
class Cautions:
    poor_overlap: bool
    discredited: bool
    """Whether the Answer says not to act, for poor overlap or for another reason."""
    doubt: str
    """The Answer's reason for doubt. It is empty where the data raised none."""

    @classmethod
    def of(cls, found: Findings) -> Self:
        doubt = gravest_doubt(found)
        text = "" if doubt.severity is Severity.REMARK else doubt.text
        # A derived table has no section of notes to point to.
        notes = (note.text for note in found.notes if note.code == doubt.code)
        return cls(bool(found.overlap.concerns), found.discredited, next(notes, text))

    @property
    def words(self) -> str:
        """All of it in a sentence or two, or nothing."""
        return f"{DO_NOT_ACT} {self.doubt}" if self.discredited else self.doubt

    @property
    def heading(self) -> tuple[bool, str]:
        """What a report needs to head its summary with them."""
        return self.poor_overlap, self.words

    def hand_over(self, table: pd.DataFrame, labels: Sequence[str] | None = None) -> pd.DataFrame:
        """A frame of intervals for the user. It has no room for cautions, so they are warnings."""
        self.warn()
        issue(narrow_notes(table, labels))
        return without_flags(table)

    def warn(self) -> None:
        if self.discredited:
            warn(self.words)

"""What a reader should know of an analysis. Code decides by a note's fields, never by its words."""

from __future__ import annotations

import enum
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ._exceptions import warn


class Severity(enum.IntEnum):
    REMARK = enum.auto()
    """It stands among the summary's notes."""
    WARNING = enum.auto()
    """It is issued as a warning too."""
    DOUBT = enum.auto()
    """It may also stand in the Answer, as the reason for doubt."""


@dataclass(frozen=True)
class Note:
    code: str
    """The kind of finding, such as "few_clusters"."""
    text: str
    severity: Severity = Severity.DOUBT
    remedy: Mapping[str, Any] = field(default_factory=dict)
    """Arguments for `refit` that address the cause. It is empty where none do."""

    @property
    def lead(self) -> str:
        """The first sentence, which states the finding."""
        return re.split(r"(?<=\.) (?=[A-Z])", self.text, maxsplit=1)[0]


def issue(notes: Iterable[Note]) -> None:
    """Warn of all but the remarks."""
    for note in notes:
        if note.severity >= Severity.WARNING:
            warn(note.text)

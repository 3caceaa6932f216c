"""The type of `results.policy`, which follows from the class that was searched."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    from .._policies.tree.fitted import TreePolicy

    # Where no class is named, it is the default tree. Python has such defaults from 3.13 on.
    Learned = TypeVar("Learned", covariant=True, default=TreePolicy)
else:
    from typing import TypeVar

    Learned = TypeVar("Learned", covariant=True)
Other = TypeVar("Other")

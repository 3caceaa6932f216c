"""From plain values to a policy class, a rule or a saved policy."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._data.conditions import Condition
from .._errors import DataError, suggest
from .._policies.plugin import PlugIn
from .._policies.rules import Rules
from .._policies.smooth.classes import MLP, Logistic
from .._policies.storage import load_policy
from .._policies.tree.classes import Threshold, Tree
from .._policies.tree.stable import StableTree
from .keys import NUMBER, Kinds, check_keys

CLASSES: dict[str, Any] = {
    "tree": Tree,
    "stable_tree": StableTree,
    "threshold": Threshold,
    "logistic": Logistic,
    "mlp": MLP,
    "plugin": PlugIn,
    "rules": Rules,
}
_OTHER_SPELLINGS = dict.fromkeys(("stable", "stable-tree", "stabletree"), "stable_tree")
_POLICY_TYPES = (*CLASSES, "fixed", "saved", "none")


def policy_of(settings: str | dict[str, Any], locate: Callable[[str], Path], labelled: bool) -> Any:
    """What to pass as `policy`. With `labelled` arms, a rule may be a label."""
    options = {"type": settings} if isinstance(settings, str) else dict(settings)
    implied = {"rule": "fixed", "rules": "rules", "file": "saved"}
    kind = options.pop("type", next((implied[k] for k in implied if k in options), "tree"))
    if isinstance(kind, str):
        kind = _OTHER_SPELLINGS.get(kind, kind)
    if kind not in _POLICY_TYPES:
        raise DataError(f"There is no policy type {kind!r}. {suggest(str(kind), _POLICY_TYPES)}")

    def check(known: Mapping[str, Kinds], *required: str) -> None:
        for key in options.keys() - known.keys():
            hint = suggest(key, [*known, "type"])
            raise DataError(f"A policy of type {kind!r} has no option {key!r}. {hint}")
        check_keys(options, known, required)

    if kind == "none":
        return check({})
    if kind == "saved":
        check({"file": (str,)}, "file")
        return load_policy(locate(options["file"]))
    if kind == "fixed":
        check({"rule": (str, *NUMBER) if labelled else (str, int)}, "rule")
        rule = options["rule"]
        return Condition(rule).text if isinstance(rule, str) and not labelled else rule
    cls = CLASSES[kind]
    required = ["rules"] if kind == "rules" else []
    check({f.name: () for f in dataclasses.fields(cls) if f.init}, *required)
    return cls(**options)

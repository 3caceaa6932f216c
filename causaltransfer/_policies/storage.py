"""Policies as versioned JSON files. Reading one never runs code from it."""

from __future__ import annotations

import hashlib
import importlib
import json
import os
from pathlib import Path
from typing import Any

from .._errors import DataError
from .._io.atomic import write_text
from .base import Policy, with_origin
from .features import Feature

FORMAT = "causaltransfer-policy"
VERSION = 1
MAX_BYTES = 64 * 2**20
MAX_NESTING = 64

_MODULES = {
    "tree": "tree.fitted",
    "logistic": "smooth.fitted",
    "mlp": "smooth.fitted",
    "rule": "rules",
    "plugin": "plugin",
}
_REMEDY = "Restore the original file, or fit the policy and save it again."


def save_policy(policy: Policy, path: str | os.PathLike[str]) -> None:
    """Write a policy. The same policy always gives the same bytes."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "kind": policy._kind,
        "features": [_write_feature(feature) for feature in policy.features],
        "body": policy._to_json(),
    }
    if policy._learned_on is not None:
        content["learned_on"] = policy._learned_on
    try:
        content = json.loads(json.dumps(content, allow_nan=False))
    except ValueError as error:
        raise DataError(
            "The policy cannot be saved: it holds a number that is not finite."
        ) from error
    text = json.dumps({**content, "checksum": _checksum(content)}, indent=1) + "\n"
    if len(text) > MAX_BYTES or _too_deep(content):
        raise DataError(f"The policy cannot be saved: {_limits()}. Fit a smaller one.")
    write_text(_as_path(path), text)


def load_policy(path: str | os.PathLike[str]) -> Policy:
    """Read a policy that `Policy.save` wrote.

    A file that is cut short, edited, too large or from a newer version gets a `DataError`.
    """
    file = _as_path(path)
    name = repr(str(file))
    content = _read_json(file, name)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{name} is not a saved policy. Pass a file that policy.save() wrote.")
    version = content.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"{name} has format version {version}, and this causaltransfer reads up to version "
            f"{VERSION}. Upgrade causaltransfer to read it."
        )
    if content.pop("checksum", None) != _checksum(content):
        raise DataError(f"{name} was edited or damaged: its checksum does not match. {_REMEDY}")
    try:
        if version != VERSION:
            raise ValueError(f"there is no format version {version!r}")
        features = tuple(_read_feature(feature) for feature in content["features"])
        if len({feature.name for feature in features}) < len(features):
            raise ValueError("a feature is listed twice")
        policy = _policy_type(content["kind"])._from_json(features, content["body"])
        return with_origin(policy, content.get("learned_on"))
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise DataError(f"{name} is damaged: {str(cause).rstrip('.')}. {_REMEDY}") from error


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise DataError(f"Expected the path of a file, such as 'policy.json', not {path!r}.")
    return Path(path).expanduser()


def _read_json(file: Path, name: str) -> Any:
    try:
        with file.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
    past_limits = DataError(f"{name} is too large or too deeply nested: {_limits()}.")
    if len(raw) > MAX_BYTES:
        raise past_limits
    try:
        content = json.loads(raw)  # Given bytes, it detects UTF-8, -16 and -32 and their marks.
    except RecursionError:
        raise past_limits from None
    except ValueError as error:
        raise DataError(f"{name} is cut short, or is not JSON ({error}). {_REMEDY}") from error
    if _too_deep(content):
        raise past_limits
    return content


def _limits() -> str:
    return f"a policy file has at most {MAX_BYTES // 2**20} MB and {MAX_NESTING} levels of nesting"


def _too_deep(content: Any) -> bool:
    level = [content]
    for _ in range(MAX_NESTING + 1):
        level = [item for item in level if isinstance(item, dict | list)]
        if not level:
            return False
        level = [x for item in level for x in (item.values() if isinstance(item, dict) else item)]
    return True


def _checksum(content: dict[str, Any]) -> str:
    """A digest of the values, whatever the spacing, the order of keys, or 1.0 written as 1."""
    plain = json.loads(json.dumps(content), parse_float=_plain_number)
    canonical = json.dumps(plain, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _plain_number(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() else number


def _policy_type(kind: str) -> type[Policy]:
    if kind not in _MODULES:
        raise ValueError(f"its kind of policy, {kind!r}, is not known to this version")
    importlib.import_module(f"{__package__}.{_MODULES[kind]}")
    candidates = Policy.__subclasses__()
    for candidate in candidates:
        if vars(candidate).get("_kind") == kind:
            return candidate
        candidates += candidate.__subclasses__()
    raise KeyError(kind)


def _write_feature(feature: Feature) -> dict[str, Any]:
    if feature.levels is None:
        return {"name": feature.name}
    return {"name": feature.name, "levels": list(feature.levels), "ordered": feature.ordered}


def _read_feature(saved: dict[str, Any]) -> Feature:
    name = saved["name"]
    if not isinstance(name, str):
        raise ValueError("a feature's name is not text")
    if "levels" not in saved:
        return Feature(name)
    levels, ordered = saved["levels"], saved["ordered"]
    texts = isinstance(levels, list) and all(isinstance(level, str) for level in levels)
    if not texts or len(set(levels)) < len(levels) or not isinstance(ordered, bool):
        raise ValueError(f"the levels of {name!r} are not a list of distinct texts")
    return Feature(name, tuple(levels), ordered)

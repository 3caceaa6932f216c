"""The versioned JSON file that holds a policy of any kind. Reading one never runs code."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .._exceptions import DataError, warn
from .._io.atomic import check_suffix, write_text
from .._types import Label
from .features import Feature
from .labels import as_labels

FORMAT = "causaltransfer-policy"
VERSION = 3
"""The newest format. A file gets the oldest that holds it, so older readers open all they can."""
MAX_BYTES = 64 * 2**20
MAX_NESTING = 64

_REMEDY = "Restore the original file, or fit the policy and save it again."

T = TypeVar("T")


@dataclass(frozen=True)
class Envelope:
    """What a policy's file holds."""

    kind: str
    features: tuple[Feature, ...]
    body: dict[str, Any]
    """Whatever else this kind of policy needs, as plain JSON values."""
    learned_on: str | None = None
    arms: tuple[Label, ...] | None = None
    version: int = 1
    caution: str | None = None
    """Why the data could not answer, if they could not."""

    def core(self) -> dict[str, Any]:
        """What is written of any policy, be it the file's own or one within that."""
        features = [_write_feature(feature) for feature in self.features]
        return {"kind": self.kind, "features": features, "body": self.body}

    def around(self, core: dict[str, Any]) -> Envelope:
        """The envelope of a policy within this one, from its `core`."""
        return Envelope(
            core["kind"], _read_features(core["features"]), core["body"], arms=self.arms
        )


def write_envelope(envelope: Envelope, path: str | os.PathLike[str]) -> None:
    """Write a file. The same envelope always gives the same bytes."""
    file = _as_path(path)
    try:
        check_suffix(file, "JSON", [".json"])
    except DataError as misnamed:  # `load_policy` opens it all the same.
        warn(str(misnamed))
    content: dict[str, Any] = {"format": FORMAT, "version": envelope.version, **envelope.core()}
    if envelope.arms is not None:
        content["arms"] = list(as_labels(envelope.arms))
    if envelope.learned_on is not None:
        content["learned_on"] = envelope.learned_on
    if envelope.caution is not None:
        content["caution"] = envelope.caution
    try:
        content = json.loads(json.dumps(content, allow_nan=False))
    except ValueError as error:
        raise DataError(
            "The policy cannot be saved: it holds a number that is not finite."
        ) from error
    text = json.dumps({**content, "checksum": _checksum(content)}, indent=1) + "\n"
    if len(text) > MAX_BYTES or _too_deep(content):
        raise DataError(f"The policy cannot be saved: {_limits()}. Fit a smaller one.")
    write_text(file, text)


def read_envelope(path: str | os.PathLike[str], unpack: Callable[[Envelope], T]) -> T:
    """Check a file, and unpack it. What `unpack` cannot make sense of is reported as damage."""
    file = _as_path(path)
    name = repr(str(file))
    content = _read_json(file, name)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DataError(f"{name} is not a saved policy. Pass a file that policy.save() wrote.")
    version: Any = content.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"{name} has format version {version}, and this causaltransfer reads up to version "
            f"{VERSION}. Upgrade causaltransfer to read it."
        )
    if content.pop("checksum", None) != _checksum(content):
        raise DataError(f"{name} was edited or damaged: its checksum does not match. {_REMEDY}")
    try:
        if version not in range(1, VERSION + 1):
            raise ValueError(f"there is no format version {version!r}")
        features, caution = _read_features(content["features"]), content.get("caution")
        if not isinstance(caution, str | None):
            raise ValueError("its caution is not text")
        arms = _read_arms(content["arms"]) if version > 1 and "arms" in content else None
        body, learned_on = content["body"], content.get("learned_on")
        return unpack(Envelope(content["kind"], features, body, learned_on, arms, version, caution))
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


def _read_arms(saved: Any) -> tuple[Label, ...]:
    if not isinstance(saved, list) or len(saved) < 3:
        raise ValueError("arms must list three labels or more")
    return as_labels(saved)


def _write_feature(feature: Feature) -> dict[str, Any]:
    if feature.levels is None:
        return {"name": feature.name}
    return {"name": feature.name, "levels": list(feature.levels), "ordered": feature.ordered}


def _read_features(saved: Any) -> tuple[Feature, ...]:
    features = tuple(map(_read_feature, saved))
    if len({feature.name for feature in features}) < len(features):
        raise ValueError("a feature is listed twice")
    return features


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

"""The output folder, and the record of finished steps from which a run resumes."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .._exceptions import DataError, listing
from .._io.atomic import new_mark, replacing, scratch_path, write_text
from .texts import json_text

VERSION = 1
MANIFEST = "manifest.json"
MANIFEST_FORMAT = "causaltransfer-manifest"
_STATE = ".resume"
_CLAIMS = "unfinished.txt"
"""The files of a run under way, which it may have written before it could record them."""
_MARK = re.compile(r"scratch=([0-9a-f]{8})")
"""Among the claims: what stands in the names of that run's scratch files, and in no other's."""
_PLAIN_NAME = re.compile(r"\w+\.\w+")
_RECORD = r"[0-9a-f]{64}\.json"


def file_hash(path: Path) -> str | None:
    """The SHA-256 of a file, or None if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def fingerprint(content: Any) -> str:
    """A digest of plain values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


class Store:
    """A step is kept under the fingerprint of all that it depends on, so none is ever stale."""

    def __init__(self, folder: Path, planned: Iterable[str], inputs: Iterable[Path]) -> None:
        self.folder, self._state, self._inputs = folder, folder / _STATE, list(inputs)
        self.files: dict[str, str] = {}
        """The hash of each file that belongs to this run."""
        self._used: set[str] = set()
        self._mark = new_mark()
        paths = [folder / name for name in (*planned, MANIFEST)]
        protect_inputs(paths, self._inputs)
        manifest = _read(folder / MANIFEST)
        ours = manifest.get("format") == MANIFEST_FORMAT
        self._earlier = list(_hashes(manifest, "outputs").items()) if ours else []
        for path in self._own(_RECORD):
            self._earlier += _hashes(_read(path), "files").items()
        self._planned = [path.name for path in paths]
        claimed = {name for name, _ in self._earlier} | ({MANIFEST} if ours else set())
        claimed |= set(self._claims())
        taken = [path.name for path in paths if os.path.lexists(path) and path.name not in claimed]
        if taken:
            raise DataError(
                f"The folder {str(folder)!r} has {listing(taken)}, which no earlier run wrote. "
                "Move these files, or choose another folder."
            )

    def open(self) -> None:
        """Make the folder. It has no manifest until the run is complete."""
        try:
            self._state.mkdir(parents=True, exist_ok=True)
            self._remove_scratch_files()
            write_text(self._state / _CLAIMS, "\n".join([*self._planned, f"scratch={self._mark}"]))
            (self.folder / MANIFEST).unlink(missing_ok=True)
        except OSError as error:
            raise DataError(
                f"Cannot write in {str(self.folder)!r}: {error.strerror}. Choose another folder."
            ) from error

    def recall(self, key: str) -> dict[str, Any] | None:
        """What a finished step noted, if its record and its files are as it left them."""
        record = _read(self._state / f"{key}.json")
        if record.pop("checksum", None) != fingerprint(record) or record["version"] != VERSION:
            return None
        files = _hashes(record, "files")
        if any(file_hash(self.folder / name) != digest for name, digest in files.items()):
            return None
        self.files |= files
        self._used.add(key)
        return dict(record["noted"])

    def keep(self, key: str, files: Mapping[str, str | bytes], noted: Mapping[str, Any]) -> None:
        """Write a step's files, and then the record that says it is finished."""
        for name, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            with replacing(self.folder / name, self._mark) as scratch:
                scratch.write_bytes(data)
            self.files[name] = hashlib.sha256(data).hexdigest()
        record = {"version": VERSION, "files": {n: self.files[n] for n in files}, "noted": noted}
        write_text(
            self._state / f"{key}.json", json.dumps(record | {"checksum": fingerprint(record)})
        )
        self._used.add(key)

    def close(self, manifest: dict[str, Any]) -> None:
        """Remove what earlier runs left that no longer belongs, and write the manifest."""
        self.open()
        for name, digest in self._earlier:
            path = self.folder / name
            if name not in self.files and file_hash(path) == digest:
                with contextlib.suppress(DataError, OSError):
                    protect_inputs([path], self._inputs)
                    path.unlink()
        for path in self._own(_RECORD):
            if path.stem not in self._used:
                path.unlink(missing_ok=True)
        head = {"format": MANIFEST_FORMAT, "version": VERSION}
        outputs = {"outputs": dict(sorted(self.files.items()))}
        write_text(self.folder / MANIFEST, json_text(head | manifest | outputs), self._mark)
        (self._state / _CLAIMS).unlink(missing_ok=True)

    def _own(self, pattern: str) -> list[Path]:
        return sorted(path for path in self._state.glob("*") if re.fullmatch(pattern, path.name))

    def _claims(self) -> list[str]:
        try:
            return (self._state / _CLAIMS).read_text().split()
        except (OSError, ValueError):
            return []

    def _remove_scratch_files(self) -> None:
        """Remove what a run was writing when it was killed."""
        claims = self._claims()
        marks = [found[1] for found in map(_MARK.fullmatch, claims) if found]
        names = list(filter(_PLAIN_NAME.fullmatch, claims))
        left = [scratch_path(self.folder / name, mark) for mark in marks for name in names]
        for path in left + self._own(rf"\.[0-9a-f]{{8}}\.({_RECORD}|{re.escape(_CLAIMS)})"):
            path.unlink(missing_ok=True)


def _read(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, RecursionError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _hashes(record: dict[str, Any], key: str) -> dict[str, str]:
    """The files that a record lists. A name that leads out of the folder is ignored."""
    files = record[key] if isinstance(record.get(key), dict) else {}
    plain = filter(_PLAIN_NAME.fullmatch, files)
    return {name: files[name] for name in plain if isinstance(files[name], str)}


def protect_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs, also under another name or through a link."""
    inputs = list(inputs)
    for output in outputs:
        for file in inputs:
            if os.path.exists(output) and os.path.samefile(output, file):
                raise DataError(
                    f"Writing {str(output)!r} would overwrite the input {str(file)!r}. Choose "
                    "another place for the output."
                )


def output_file(name: str, inputs: Iterable[Path]) -> Path:
    """The path for one output, checked before the work that fills it."""
    path = Path(os.path.expanduser(name))
    if not os.path.isdir(path.parent) or (os.path.exists(path) and not os.path.isfile(path)):
        raise DataError(f"Cannot write {name!r}. Name an ordinary file in a folder that exists.")
    protect_inputs([path], inputs)
    return path

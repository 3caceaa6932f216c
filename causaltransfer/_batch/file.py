"""The analysis file: versioned TOML, checked in full before any work starts."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import os
from pathlib import Path
from typing import Any

from .._comparisons.specifications import Changes, expand
from .._exceptions import DataError, check_choice, suggest
from .._io.formats import local_file, refuse_address
from .._io.options import ReadOptions
from .._results.results import TransportResults
from .keys import Kinds, check_keys, read_toml, within
from .sections import METHODS, Call, call_of
from .settings import CHANGEABLE, MODEL_KEYS, arguments_of
from .texts import SUMMARY_SUFFIXES

VERSION = 1
SHARED_SECTIONS = ("data", "target", "margins", "model", "policy")
"""Those on which every result depends."""
_TOP: dict[str, Kinds] = {
    "version": (int,),
    **dict.fromkeys((*SHARED_SECTIONS, "variants", "grid", "outputs"), (dict,)),
    **dict.fromkeys(METHODS, (dict, list)),
}
_TABLE: dict[str, Kinds] = {"file": (str,)} | {f.name: () for f in dataclasses.fields(ReadOptions)}
_OUTPUTS: dict[str, Kinds] = {
    "folder": (str,),
    "formats": (list,),
    "figures": (list,),
    "figure_format": (str,),
}
_HOMES = {
    key: section
    for section, keys in {
        "data": _TABLE,
        "margins": ("means", "sds", "medians", "shares"),
        "model": MODEL_KEYS,
        "policy": ("depth", "features", "min_leaf", "budget", "spend"),
        "outputs": _OUTPUTS,
    }.items()
    for key in keys
}
_PLOTS = ("estimators", "overlap", "balance", "tree", "regions", "threshold", "budget", "survival")


class Analysis:
    """A checked analysis file. Paths in it are relative to its own folder."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = local_file(path)
        self.inputs: dict[str, Path] = {}
        """The files that it names, by the names that it gives them."""
        with within(str(path)):
            self.settings = settings = read_toml(self.path)
            _check_version(settings)
            check_keys(settings, _TOP, ("data", "model"), _HOMES)
        self._labelled = "control" in settings["model"]
        self.tables: dict[str, tuple[Path, ReadOptions]] = {}
        for section in [name for name in ("data", "target") if name in settings]:
            with within(f"[{section}]"):
                check_keys(options := dict(settings[section]), _TABLE, ["file"], _HOMES)
                self.tables[section] = self._locate(options.pop("file")), ReadOptions.of(**options)
        with within("[model]"):
            check_keys(settings["model"], MODEL_KEYS, ("formula", "treat"), _HOMES)
            self.arguments = self._arguments(settings["model"])
        with within("[policy]"):
            self.arguments |= self._arguments({"policy": settings.get("policy", {})})
        if "margins" in settings:
            with within("[margins]"):
                if "target" in settings:
                    raise DataError("[target] gives the target's rows already. Leave one out.")
                self.arguments |= self._arguments({"margins": settings["margins"]})
        self.variants, self.labels = self._variants()
        named, lists = settings.get("variants", {}), settings.get("grid", {})
        points = [dict(zip(lists, p, strict=True)) for p in itertools.product(*lists.values())]
        self.written = dict(zip(self.variants, [*named.values(), *points], strict=False))
        """Each variant's changes as plain values."""
        self.calls = self._calls()
        with within("[outputs]"):
            self._read_outputs(settings.get("outputs", {}))

    def _beside(self, name: str) -> Path:
        refuse_address(name)
        return self.path.parent / os.path.expanduser(name)

    def _locate(self, name: str) -> Path:
        return self.inputs.setdefault(name, local_file(self._beside(name)))

    def _arguments(self, settings: dict[str, Any]) -> dict[str, Any]:
        return arguments_of(settings, self._locate, from_file=True, labelled=self._labelled)

    def _variants(self) -> tuple[dict[str, Changes], dict[str, dict[str, str]]]:
        variants, grid = {}, {}
        for name, changes in self.settings.get("variants", {}).items():
            with within(f"[variants.{name}]"):
                check_keys(changes, dict.fromkeys(CHANGEABLE, ()))
                variants[name] = self._arguments(changes)
        with within("[grid]"):
            lists = self.settings.get("grid", {})
            check_keys(lists, dict.fromkeys(CHANGEABLE, (list,)))
            for key, values in lists.items():
                name = "target" if key == "margins" else key
                grid[name] = [self._arguments({key: value})[name] for value in values]
        return expand(variants, grid)

    def _calls(self) -> dict[str, Call]:
        """The further analyses, by the stem of their files."""
        calls = {}
        for method in METHODS:
            given = self.settings.get(method, [])
            for k, table in enumerate([given] if isinstance(given, dict) else given, 1):
                with within(f"[{method}]"):
                    call = call_of(method, table, _HOMES, self._labelled)
                calls[f"{method}_{k}" if k > 1 else method] = call
        return calls

    def _read_outputs(self, outputs: dict[str, Any]) -> None:
        check_keys(outputs, _OUTPUTS, homes=_HOMES)
        if not (folder := outputs.get("folder", f"{self.path.stem}_results")).strip():
            raise DataError('folder is empty. Name one, or write "." for that of this file.')
        self.folder = self._beside(folder)
        self.formats: list[str] = outputs.get("formats", ["text"])
        for form in self.formats:
            check_choice("formats", form, [name for name in SUMMARY_SUFFIXES if name != "csv"])
        self.figure_format: str = outputs.get("figure_format", "png")
        check_choice("figure_format", self.figure_format, ("png", "pdf", "svg", "none"))
        self.figures: dict[str, Call] = {}
        for entry in outputs.get("figures", _PLOTS[:3]):
            arguments = dict(entry) if isinstance(entry, dict) else {"plot": entry}
            if (plot := arguments.pop("plot", "")) not in _PLOTS:
                raise DataError(f"There is no plot {plot!r}. {suggest(str(plot), _PLOTS)}")
            method = f"plot_{plot}"
            taken = inspect.signature(getattr(TransportResults, method)).parameters
            known = {name: each for name, each in taken.items() if name not in ("self", "ax")}
            with within(f"the plot {plot!r}"):
                required = [name for name, each in known.items() if each.default is each.empty]
                check_keys(arguments, dict.fromkeys(known, ()), required)
            k = 1 + sum(call.method == method for call in self.figures.values())
            self.figures[f"{plot}_{k}" if k > 1 else plot] = Call(method, arguments)


def _check_version(settings: dict[str, Any]) -> None:
    version = settings.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"It has version {version}, and this causaltransfer reads up to version {VERSION}. "
            "Upgrade causaltransfer."
        )
    if version != VERSION:
        raise DataError(f"The file must start with the line: version = {VERSION}")

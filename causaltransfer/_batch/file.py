"""The analysis file: versioned TOML, checked in full before any work starts."""

from __future__ import annotations

import dataclasses
import inspect
import itertools
import os
import tomllib
from pathlib import Path
from typing import Any

from .._data.conditions import Condition
from .._errors import DataError, check_choice, check_share, suggest
from .._inference.terms import TWO_ARM_TERMS
from .._io.formats import local_file, marked_encoding, refuse_address
from .._io.options import ReadOptions
from .._results.results import TransportResults
from .._sensitivity.concept import numbers_of
from .._sensitivity.confounding import benchmark_sets
from .._sensitivity.family import LINKS, USUAL_PARAMETERS
from .._specifications import Changes, expand
from .keys import NUMBER, Kinds, check_keys, within
from .settings import MODEL_KEYS, arguments_of
from .texts import SUMMARY_SUFFIXES

VERSION = 1
_MAX_BYTES = 2**20
_GRID: Kinds = (*NUMBER, list, dict)
_MAX_STEPS = 10_000
_CHECKS: dict[str, dict[str, Kinds]] = {
    "sensitivity": dict.fromkeys(("scale0", "scale1", "shift0", "shift1"), _GRID)
    | {"relearn": (bool,), "link": (str,), "alpha": NUMBER},
    "tipping_point": {"parameter": (str,), "term": (str,), "link": (str,), "alpha": NUMBER},
    "worst_case": {"gamma": _GRID, "baseline": (str, int), "alpha": NUMBER},
    "confounding": {"cf_y": _GRID, "cf_d": _GRID, "rho": NUMBER, "alpha": NUMBER}
    | {"term": (str,), "benchmark": (str, list)},
}
_TOP: dict[str, Kinds] = {
    "version": (int,),
    **dict.fromkeys(("data", "target", "model", "policy", "variants", "grid", "outputs"), (dict,)),
    **dict.fromkeys(_CHECKS, (dict, list)),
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
        "model": MODEL_KEYS,
        "policy": ("depth", "features", "min_leaf", "budget"),
        "outputs": _OUTPUTS,
    }.items()
    for key in keys
}
_PLOTS = ("estimators", "overlap", "balance", "tree", "regions", "threshold", "budget")


@dataclasses.dataclass(frozen=True)
class Call:
    """A method of the results, with its arguments."""

    method: str
    arguments: dict[str, Any]


class Analysis:
    """A checked analysis file. Paths in it are relative to its own folder."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = local_file(path)
        self.inputs: dict[str, Path] = {}
        """The files that it names, by the names that it gives them."""
        with within(str(path)):
            self.settings = settings = _parse(self.path)
            check_keys(settings, _TOP, ("data", "model"), _HOMES)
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
        self.variants, self.labels = self._variants()
        named, lists = settings.get("variants", {}), settings.get("grid", {})
        points = [dict(zip(lists, p, strict=True)) for p in itertools.product(*lists.values())]
        self.written = dict(zip(self.variants, [*named.values(), *points], strict=False))
        """Each variant's changes as plain values."""
        self.checks = self._checks()
        with within("[outputs]"):
            self._read_outputs(settings.get("outputs", {}))

    def _beside(self, name: str) -> Path:
        refuse_address(name)
        return self.path.parent / os.path.expanduser(name)

    def _locate(self, name: str) -> Path:
        return self.inputs.setdefault(name, local_file(self._beside(name)))

    def _arguments(self, settings: dict[str, Any]) -> dict[str, Any]:
        return arguments_of(settings, self._locate, from_file=True)

    def _variants(self) -> tuple[dict[str, Changes], dict[str, dict[str, str]]]:
        variants, grid = {}, {}
        for name, changes in self.settings.get("variants", {}).items():
            with within(f"[variants.{name}]"):
                check_keys(changes, dict.fromkeys([*MODEL_KEYS, "policy"], ()))
                variants[name] = self._arguments(changes)
        with within("[grid]"):
            lists = self.settings.get("grid", {})
            check_keys(lists, dict.fromkeys([*MODEL_KEYS, "policy"], (list,)))
            for key, values in lists.items():
                grid[key] = [self._arguments({key: value})[key] for value in values]
        return expand(variants, grid)

    def _checks(self) -> dict[str, Call]:
        """The sensitivity analyses, by the stem of their files."""
        checks = {}
        for method, known in _CHECKS.items():
            given = self.settings.get(method, [])
            for k, table in enumerate([given] if isinstance(given, dict) else given, 1):
                with within(f"[{method}]"):
                    check_keys(table, known, known.keys() & {"gamma"}, _HOMES)
                    _check_values(table)
                    grids = {
                        key: _values(key, v) for key, v in table.items() if known[key] is _GRID
                    }
                checks[f"{method}_{k}" if k > 1 else method] = Call(method, table | grids)
        return checks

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


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        if len(raw) > _MAX_BYTES:
            raise DataError("It is past the limit of 1 MB. Pass the analysis file, not the data.")
        text = raw.decode(marked_encoding(raw) or "utf-8")
        settings = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise DataError(f"It cannot be read: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(f"Line {line} is not valid UTF-8. Save the file as UTF-8.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(f"It is not valid TOML: {error}. {_toml_hint(text)}") from error
    version = settings.get("version")
    if type(version) is int and version > VERSION:
        raise DataError(
            f"It has version {version}, and this causaltransfer reads up to version {VERSION}. "
            "Upgrade causaltransfer."
        )
    if version != VERSION:
        raise DataError(f"The file must start with the line: version = {VERSION}")
    return settings


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return "Replace its curly quotation marks with straight ones."
    if "\xa0" in text:
        return "Replace its no-break spaces with plain ones."
    if "\\" in text:
        return "Write paths with forward slashes."
    return "Text goes in quotes, numbers take a decimal point, and true and false are lower case."


def _check_values(table: dict[str, Any]) -> None:
    """What can be known to be wrong in a sensitivity analysis without the data."""
    choices = {"parameter": USUAL_PARAMETERS, "link": LINKS, "term": TWO_ARM_TERMS}
    for key in choices.keys() & table.keys():
        check_choice(key, table[key], choices[key])
    check_share("alpha", table.get("alpha", 0.05))
    if isinstance(table.get("baseline"), str):
        Condition(table["baseline"])
    benchmark_sets(table.get("benchmark", ()))


def _values(key: str, given: Any) -> Any:
    """A number, a list of numbers, or the list that {from, to, steps} describes."""
    if isinstance(given, dict):
        with within(key):
            check_keys(
                given, {"from": NUMBER, "to": NUMBER, "steps": (int,)}, ("from", "to", "steps")
            )
        if not 2 <= (steps := given["steps"]) <= _MAX_STEPS:
            raise DataError(f"The steps of {key} must be from 2 to {_MAX_STEPS:,}, not {steps}.")
        start, span = given["from"], given["to"] - given["from"]
        points = [start + span * k / (steps - 1) for k in range(steps)]
        return [0.0 if abs(x) < 1e-12 * abs(span) else float(f"{x:.14g}") for x in points]
    if isinstance(given, list) and not (given and all(type(each) in NUMBER for each in given)):
        raise DataError(f"{key} must list one or more numbers, not {given!r}.")
    numbers_of(key, given)
    return given

"""Running an analysis step by step, so that a step that is finished is never done again."""

from __future__ import annotations

import contextlib
import functools
import importlib.metadata
import importlib.util
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .. import __version__
from .._comparisons.specifications import Record, assemble, record_of, run_variants
from .._exceptions import CausalTransferError, DataError, collecting, listing, warn
from .._io.reading import read_whole
from .._parallel import WorkersLostError
from .._results.results import TransportResults
from .file import SHARED_SECTIONS, Analysis
from .outputs import (
    BEST_BET,
    MAIN_FILES,
    RECOMMENDED,
    Files,
    Writer,
    best_bet_policy,
    own_policy,
    policy_files,
    recommended_policy,
)
from .sections import Call
from .settings import DEFAULTS, fit_tables
from .store import Store, file_hash, fingerprint
from .texts import with_flags

_LIBRARIES = (
    "formulaic joblib matplotlib numba numpy openpyxl pandas patsy pyarrow pyreadstat "
    "scikit-learn scipy statsmodels xlrd"
)


class Run:
    """One run of an analysis. `tell` receives a line for each step."""

    def __init__(
        self, analysis: Analysis, n_jobs: int | None, fresh: bool, tell: Callable[[str], None]
    ) -> None:
        self._analysis, self._n_jobs, self._fresh, self._tell = analysis, n_jobs, fresh, tell
        self._writer = Writer(analysis.formats, _figure_format(analysis))
        planned = [*MAIN_FILES, *self._writer.names("summary")]
        planned += [f"{stem}.{analysis.figure_format}" for stem in analysis.figures]
        for stem, call in analysis.calls.items():
            planned += self._writer.names(stem, call.method)
        if analysis.variants:
            planned += self._writer.names("specifications")
        self.store = Store(analysis.folder, planned, [analysis.path, *analysis.inputs.values()])
        self._own_hash, self._hashes = file_hash(analysis.path), self._input_hashes()
        self._versions = _versions()
        shared = [analysis.settings.get(name) for name in SHARED_SECTIONS]
        self._basis = fingerprint([self._versions, self._hashes, shared])
        self._failures: dict[str, str] = {}
        self._warnings: dict[str, list[str]] = {}

    def complete(self) -> dict[str, str]:
        """Do what is left to do. Returns the reason for each part that failed."""
        analysis, writer = self._analysis, self._writer
        main = self._step("summary", None, self._main)
        self._optional("policy", None, lambda: policy_files(own_policy(self._results)))
        self._optional("recommended_policy", None, self._recommended)
        self._optional("best_bet", None, self._best_bet)
        for stem, call in analysis.figures.items() if writer.figure_format != "none" else ():
            self._optional(stem, call, functools.partial(self._figure, stem, call))
        for stem, call in analysis.calls.items():
            self._optional(stem, call, functools.partial(self._call, stem, call))
        if analysis.variants:
            self._specifications(main["record"])
        seed = analysis.arguments.get("seed", DEFAULTS["seed"])
        seeds = {name: each.get("seed", seed) for name, each in analysis.variants.items()}
        self.store.close(
            {
                "versions": self._versions,
                "inputs": {analysis.path.name: self._own_hash, **self._hashes},
                "seeds": {"main": seed, **seeds},
                "settings": analysis.settings,
                "warnings": self._warnings,
                "failures": self._failures,
            }
        )
        return self._failures

    @functools.cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        tables = {name: read_whole(*source) for name, source in self._analysis.tables.items()}
        if changed := [k for k, v in self._input_hashes().items() if v != self._hashes[k]]:
            raise DataError(f"{listing(changed)} changed during the run. Run it again.")
        return tables["data"], tables.get("target")

    @functools.cached_property
    def _results(self) -> TransportResults:
        return fit_tables(*self._tables, n_jobs=self._n_jobs, **self._analysis.arguments)

    def _input_hashes(self) -> dict[str, str | None]:
        return {name: file_hash(path) for name, path in self._analysis.inputs.items()}

    def _main(self) -> tuple[Files, dict[str, Any]]:
        return self._writer.main(self._results), {"record": record_of(self._results)}

    def _recommended(self) -> Files:
        return policy_files(recommended_policy(self._results), RECOMMENDED)

    def _best_bet(self) -> Files:
        return policy_files(best_bet_policy(self._results), BEST_BET)

    def _figure(self, stem: str, call: Call) -> Files:
        draw = functools.partial(getattr(self._results, call.method), **call.arguments)
        return self._writer.figure(stem, draw)

    def _call(self, stem: str, call: Call) -> Files:
        return self._writer.call(stem, call, self._results)

    def _step(
        self, name: str, detail: Any, work: Callable[[], tuple[Files, dict[str, Any]]]
    ) -> dict[str, Any]:
        """Do a step or recall it. Either way its warnings are issued, and go in the manifest."""
        key = fingerprint([self._basis, name, repr(detail), repr(self._writer)])
        noted = None if self._fresh else self.store.recall(key)
        self._tell(f"{name}: {'kept from an earlier run' if noted else 'running'}")
        if noted is None:
            if name not in ("summary", "specifications"):
                with collecting():
                    _ = self._results  # The summary's step has given the warnings of this fit.
            with collecting() as caught:
                try:
                    files, noted = work()
                except WorkersLostError:
                    raise
                except CausalTransferError as error:
                    raise DataError(" ".join(map(str, [error, *caught]))) from error
            noted["warnings"] = list(dict.fromkeys(map(str, caught)))
            self.store.open()
            self.store.keep(key, files, noted)
        for message in noted["warnings"]:
            self._warnings.setdefault(name, []).append(message)
            warn(message)
        return noted

    def _optional(self, name: str, detail: Any, work: Callable[[], Files]) -> None:
        """A step whose failure does not end the run."""
        try:
            self._step(name, detail, lambda: (work(), {}))
        except WorkersLostError:
            raise
        except (CausalTransferError, TypeError, ValueError) as error:
            self._failures[name] = str(error)

    def _specifications(self, main: Record) -> None:
        analysis = self._analysis
        keys = {
            name: fingerprint([self._basis, "variant", analysis.written[name]])
            for name in analysis.variants
        }
        records = (
            {} if self._fresh else {n: self.store.recall(key) or {} for n, key in keys.items()}
        )
        todo = [name for name in keys if not records.get(name)]
        self._tell(f"variants: {len(todo)} to run, {len(keys) - len(todo)} kept")
        if todo:
            with collecting():
                fit = functools.partial(fit_tables, *self._tables, **analysis.arguments)
            self.store.open()
            results = run_variants(fit, [analysis.variants[name] for name in todo], self._n_jobs)
            with contextlib.closing(results):
                for name, record in zip(todo, results, strict=True):
                    records[name] = record
                    if "error" in record:
                        self._failures[f"variant {name}"] = record["error"]
                    else:
                        self.store.keep(keys[name], {}, record)
        ordered = {name: records[name] for name in keys}

        def work() -> tuple[Files, dict[str, Any]]:
            found = assemble(main, ordered, DEFAULTS | analysis.arguments, analysis.labels)
            frame = with_flags(found.frame, found._table)
            return self._writer.analysis("specifications", found, {"": frame}), {}

        self._step("specifications", [ordered, analysis.labels], work)


def _figure_format(analysis: Analysis) -> str:
    """The format to draw in. Figures that were not asked for by name need no matplotlib."""
    if analysis.figure_format == "none" or importlib.util.find_spec("matplotlib"):
        return analysis.figure_format
    advice = 'Install the extra "plot", or set figure_format = "none" in [outputs].'
    if analysis.settings.get("outputs", {}).keys() & {"figures", "figure_format"}:
        raise DataError(f"The figures need matplotlib. {advice}")
    warn(f"No figures are drawn, since matplotlib is not installed. {advice}")
    return "none"


def _versions() -> dict[str, str]:
    versions = {"causaltransfer": __version__, "causaltransfer_source": _source_hash()}
    versions["python"] = platform.python_version()
    for name in _LIBRARIES.split():
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


@functools.cache
def _source_hash() -> str:
    """The code of a checkout changes between releases, while its version stays the same."""
    root = Path(__file__).parent.parent
    return fingerprint({p.relative_to(root).as_posix(): file_hash(p) for p in root.rglob("*.py")})

"""What other packages' table makers need of the results."""

from __future__ import annotations

import sys
from typing import Any

_HOOK = "__causaltransfer__"


def precede_statsmodels() -> None:
    """Have maketables, if it is in use, read our results by their own hooks.

    It gives whatever has `params`, `bse` and `pvalues` to its reader of statsmodels, which adds an
    empty row for R squared, and its public way to register a reader puts that reader last.
    """
    module = sys.modules.get("maketables.extractors")
    readers = getattr(module, "_EXTRACTOR_REGISTRY", None)
    plugin: Any = getattr(module, "PluginExtractor", None)
    if not isinstance(readers, list) or plugin is None or any(hasattr(r, _HOOK) for r in readers):
        return
    reader = plugin()
    reader.can_handle = lambda model: type(model).__module__.startswith("causaltransfer.")
    setattr(reader, _HOOK, True)
    readers.insert(0, reader)

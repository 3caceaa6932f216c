"""Carry a study's results to another population."""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "_errors": "CausalTransferError CausalTransferWarning DataError OverlapWarning",
    "_transport": "transport",
    "_results.results": "TransportResults",
    "_inference.estimate": "Estimate",
    "_policies.base": "Policy",
    "_policies.tree": "Tree Threshold",
    "_policies.rules": "Rules",
    "_policies.smooth": "Logistic MLP",
    "_policies.plugin": "PlugIn",
    "_policies.storage": "load_policy",
    "_data.files": "read_table",
    "_specifications": "specifications",
    "_results.side_by_side": "side_by_side",
}


def __getattr__(name: str) -> Any:
    if name in ("datasets", "metrics"):
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(name)

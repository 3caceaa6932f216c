"""Carry a study's results to another population: whom to treat, what it is worth, how sure we are.

Start with `transport`.
"""

__version__ = "0.1.0"

from . import datasets, metrics
from ._errors import CausalTransferError, CausalTransferWarning, DataError, OverlapWarning
from ._inference.estimate import Estimate
from ._io.reading import read_table
from ._policies.base import Policy
from ._policies.plugin import PlugIn
from ._policies.rules import Rules
from ._policies.smooth.classes import MLP, Logistic
from ._policies.storage import load_policy
from ._policies.tree.classes import Threshold, Tree
from ._results.results import TransportResults
from ._results.side_by_side import side_by_side
from ._specifications import specifications
from ._transport import transport

__all__ = [
    "MLP",
    "CausalTransferError",
    "CausalTransferWarning",
    "DataError",
    "Estimate",
    "Logistic",
    "OverlapWarning",
    "PlugIn",
    "Policy",
    "Rules",
    "Threshold",
    "TransportResults",
    "Tree",
    "datasets",
    "load_policy",
    "metrics",
    "read_table",
    "side_by_side",
    "specifications",
    "transport",
]

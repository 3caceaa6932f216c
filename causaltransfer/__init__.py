"""Carry a study's results to another population: whom to treat, what it is worth, how sure we are.

Start with `transport`.
"""

__version__ = "0.2.0"

from . import datasets, metrics
from ._data.margins import Margins
from ._errors import CausalTransferError, CausalTransferWarning, DataError, OverlapWarning
from ._inference.estimate import Estimate
from ._io.reading import read_table
from ._policies.base import Policy, PolicyClass, Segments
from ._policies.custom import CustomPolicy
from ._policies.features import Feature
from ._policies.lottery import LotteryPolicy
from ._policies.plugin import PlugIn, PlugInPolicy
from ._policies.problem import Problem
from ._policies.rules import Rules
from ._policies.smooth.classes import MLP, Logistic
from ._policies.smooth.fitted import LogisticPolicy, MLPPolicy
from ._policies.storage import load_policy
from ._policies.tree.classes import Threshold, Tree
from ._policies.tree.fitted import TreePolicy
from ._policies.tree.stable import StableTree
from ._policies.written import ArmPolicy, FunctionPolicy, RulePolicy
from ._report.render.document import Summary
from ._report.sections.side_by_side import SideBySide
from ._report.sections.table_one import TableOne
from ._results.answer import Recommendation
from ._results.diagnostics import OverlapReport, RobustnessReport
from ._results.pooled import PooledResults, pool
from ._results.results import TransportResults
from ._results.sensitivity_reports import (
    ConfoundingReport,
    SensitivityReport,
    TippingPointReport,
    WorstCaseReport,
)
from ._results.side_by_side import side_by_side
from ._results.stability import StabilityReport
from ._results.studies import StudyReport
from ._specifications import Specifications, specifications
from ._transport import transport

__all__ = [
    "MLP",
    "ArmPolicy",
    "CausalTransferError",
    "CausalTransferWarning",
    "ConfoundingReport",
    "CustomPolicy",
    "DataError",
    "Estimate",
    "Feature",
    "FunctionPolicy",
    "Logistic",
    "LogisticPolicy",
    "LotteryPolicy",
    "MLPPolicy",
    "Margins",
    "OverlapReport",
    "OverlapWarning",
    "PlugIn",
    "PlugInPolicy",
    "Policy",
    "PolicyClass",
    "PooledResults",
    "Problem",
    "Recommendation",
    "RobustnessReport",
    "RulePolicy",
    "Rules",
    "Segments",
    "SensitivityReport",
    "SideBySide",
    "Specifications",
    "StabilityReport",
    "StableTree",
    "StudyReport",
    "Summary",
    "TableOne",
    "Threshold",
    "TippingPointReport",
    "TransportResults",
    "Tree",
    "TreePolicy",
    "WorstCaseReport",
    "datasets",
    "load_policy",
    "metrics",
    "pool",
    "read_table",
    "side_by_side",
    "specifications",
    "transport",
]

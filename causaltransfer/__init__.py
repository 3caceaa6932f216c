"""Carry a study's results to another population: whom to treat, what it is worth, how sure we are.

Start with `transport`.
"""

__version__ = "0.3.0"

from . import datasets, metrics
from ._analyses.answer import Recommendation
from ._analyses.overlap import OverlapReport
from ._analyses.robustness import RobustnessReport
from ._analyses.sensitivity.concept_shift import SensitivityReport
from ._analyses.sensitivity.confounding import ConfoundingReport
from ._analyses.sensitivity.tipping_point import TippingPointReport
from ._analyses.sensitivity.worst_case import WorstCaseReport
from ._analyses.stability import StabilityReport
from ._analyses.studies.comparison import StudyReport
from ._analyses.table_one import TableOne
from ._comparisons.pooling import PooledResults, pool
from ._comparisons.side_by_side import SideBySide, side_by_side
from ._comparisons.specifications import Specifications, specifications
from ._exceptions import CausalTransferError, CausalTransferWarning, DataError, OverlapWarning
from ._inference.estimate import Estimate
from ._io.reading import read_table
from ._policies.base import PolicyClass
from ._policies.custom import CustomPolicy
from ._policies.excluding import ExcludingPolicy
from ._policies.features import Feature
from ._policies.lottery import LotteryPolicy
from ._policies.plugin import PlugIn, PlugInPolicy
from ._policies.policy import Policy, Segments
from ._policies.problem import Problem
from ._policies.ranking import Ranking, RankingPolicy
from ._policies.rules import Rules
from ._policies.smooth.classes import MLP, Logistic
from ._policies.smooth.fitted import LogisticPolicy, MLPPolicy
from ._policies.storage import load_policy
from ._policies.tree.exact import Threshold, Tree
from ._policies.tree.fitted import TreePolicy
from ._policies.tree.stable import StableTree
from ._policies.written import ArmPolicy, FunctionPolicy, RulePolicy
from ._populations.margins import Margins
from ._report.document import Summary
from ._results.results import TransportResults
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
    "ExcludingPolicy",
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
    "Ranking",
    "RankingPolicy",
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

"""The files that each part of an analysis gives, by name."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .._analyses.sensitivity.shifts import SensitivityBase
from .._analyses.survival_curves import survival_curves
from .._exceptions import DataError, collecting, warn
from .._policies.policy import Policy, with_caution
from .._report.document import Summary
from .._report.plotting import rendered
from .._results.report import report_page
from .._results.results import TransportResults
from .sections import Call
from .texts import SUMMARY_SUFFIXES, file_text, frame_csv, results_json, with_flags

Files = dict[str, str | bytes]
RECOMMENDED, BEST_BET = "recommended_policy.json", "best_bet.json"
MAIN_FILES = ("results.json", "estimates.csv", "balance.csv", "policy.json", RECOMMENDED, BEST_BET)
_ONLY_CSV = ("ratios", "survival_curves")
_FURTHER_CSV = {"stability": ("chance",), "by_study": ("tests", "held_out")}


@dataclass(frozen=True)
class Writer:
    """Renders results in the formats that the analysis asks for."""

    formats: Sequence[str]
    figure_format: str

    def names(self, stem: str, method: str = "") -> list[str]:
        """The files that a step with this stem may write."""
        if method == "report":
            return [f"{stem}.html"]
        if method in _ONLY_CSV:
            return [f"{stem}.csv"]
        suffixes = ["csv", self.figure_format, *(SUMMARY_SUFFIXES[form] for form in self.formats)]
        names = [f"{stem}.{suffix}" for suffix in suffixes]
        if method == "worst_case":
            names.append(f"{stem}_policy.json")
        return names + [f"{stem}_{member}.csv" for member in _FURTHER_CSV.get(method, ())]

    def main(self, res: TransportResults) -> Files:
        """The summary, the estimates and the balance table."""
        estimates = with_flags(res.summary_frame(), res._found.table(0.05))
        return self._summaries("summary", res.summary()) | {
            "results.json": results_json(res),
            "estimates.csv": frame_csv(estimates.rename_axis("term").reset_index()),
            "balance.csv": frame_csv(res.balance().reset_index(names="covariate")),
        }

    def call(self, stem: str, call: Call, res: TransportResults) -> Files:
        """What a section of the analysis file asks for."""
        if call.method == "report":
            return {f"{stem}.html": report_page(res, **call.arguments)}
        found = getattr(res, call.method)(**call.arguments)
        if call.method == "table_one":
            return {f"{stem}.csv": found.as_csv()} | self._summaries(stem, found)
        if call.method in _ONLY_CSV:
            return {f"{stem}.csv": _with_index(with_flags(found, _flagged(res, call)))}
        if call.method == "stability":
            used = found.features.rename("share").rename_axis("feature")
            chance = found.chance.rename(lambda i: i + 1).reset_index(names="row")
            return self.analysis(stem, found, {"": used.reset_index(), "_chance": chance})
        further = {f"_{name}": getattr(found, name) for name in _FURTHER_CSV.get(call.method, ())}
        frame = found.frame
        if isinstance(found, SensitivityBase):
            frame = with_flags(frame, found._found.frame)
        files = self.analysis(stem, found, {"": frame, **further})
        if call.method == "worst_case":
            try:
                files |= policy_files(_cautioned(found.policy, res), f"{stem}_policy.json")
            except DataError as error:
                warn(f"The robust policy is not saved. {error}")
        return files

    def analysis(self, stem: str, found: Any, frames: Mapping[str, pd.DataFrame]) -> Files:
        """The summary and the figure of a further analysis, and its frames by their endings."""
        files: Files = {f"{stem}{end}.csv": _with_index(frame) for end, frame in frames.items()}
        return files | self._summaries(stem, found.summary()) | self.figure(stem, found.plot)

    def figure(self, stem: str, draw: Callable[[], Any]) -> Files:
        """The figure that `draw` makes, in matplotlib's default style whatever the user's own."""
        if self.figure_format == "none":
            return {}
        return {f"{stem}.{self.figure_format}": rendered(draw, self.figure_format, 200)[0]}

    def _summaries(self, stem: str, summary: Summary) -> Files:
        return {
            f"{stem}.{SUMMARY_SUFFIXES[form]}": file_text(summary, form) for form in self.formats
        }


def _flagged(res: TransportResults, call: Call) -> pd.DataFrame:
    """The frame of one of `_ONLY_CSV`, with the robust limits that its method leaves out."""
    alpha = call.arguments.get("alpha", 0.05)
    if call.method == "ratios":
        return res._found.ratios(alpha)
    with collecting():  # The method has given these warnings.
        return survival_curves(res._evaluator, call.arguments.get("times"), alpha)


def own_policy(res: TransportResults) -> Policy | None:
    """The analysis's policy, for saving. Its file would not say that it may be of no use."""
    if res.policy is not None and not res.recommendation.targeted:
        warn(f"The saved policy is not the recommended one. {res._answer.verdict()}")
    return _cautioned(res.policy, res)


def _cautioned(policy: Policy | None, res: TransportResults) -> Policy | None:
    """Where the data cannot answer, a file says so to whoever uses it."""
    return policy if policy is None or res.answerable else with_caution(policy, res._answer.caution)


def recommended_policy(res: TransportResults) -> Policy | None:
    """The recommended policy, for saving."""
    advice = res.recommendation
    if advice.answerable and not advice.shown:  # Else the policy itself warns.
        warn(f"The data do not show that the recommended policy is the best. {advice.reason}")
    return advice.policy


def best_bet_policy(res: TransportResults) -> Policy | None:
    """The best bet, for saving. Where the data cannot answer, the policy itself warns."""
    return res._answer.best_bet.policy


def policy_files(policy: Policy | None, name: str = "policy.json") -> Files:
    """The saved policy, if there is one."""
    if policy is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        policy.save(path := Path(folder, name))
        return {path.name: path.read_bytes()}


def _with_index(frame: pd.DataFrame) -> str:
    if frame.columns.name is not None:  # what a printed frame says in its corner
        frame = frame.assign(note=frame.columns.name)
    return frame_csv(frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index())

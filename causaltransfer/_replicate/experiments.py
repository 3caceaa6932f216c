"""What each experiment simulates, and which methods it compares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from .._exceptions import check_choice
from .._policies.base import PolicyClass
from .._policies.smooth.classes import MLP, Logistic
from .._policies.tree.exact import Tree
from .._types import Estimator
from ..datasets._crime import load_communities_crime, simulate_on
from ..datasets._designs import good_overlap, paper_simulation
from ..datasets._simulation import Simulation

ORACLE, EVERYONE, BASELINE = "Oracle", "Treat everyone", "Direct"
REFERENCES = (ORACLE, EVERYONE)


@dataclass(frozen=True)
class Method:
    """One way to learn a policy. With no `outcome`, the outcome models are linear."""

    label: str
    estimator: Estimator
    policy: PolicyClass
    outcome: str | None = None


@dataclass(frozen=True)
class Experiment:
    """Methods to compare on data drawn by `simulate(setting, seed)`."""

    title: str
    simulate: Callable[[float, int], Simulation]
    methods: tuple[Method, ...]
    note: str
    varied: str | None = None
    """The name of what the settings vary, if there are several."""
    settings: tuple[float, ...] = (0.0,)

    @property
    def labels(self) -> list[str]:
        return [*REFERENCES, *(method.label for method in self.methods)]


def _three_estimators(policy: PolicyClass) -> tuple[Method, ...]:
    estimators: dict[str, Estimator] = {BASELINE: "direct", "IPW": "ipw", "SE": "se"}
    return tuple(Method(label, estimator, policy) for label, estimator in estimators.items())


_PAPER = _three_estimators(Logistic())
_AUTO_TREE = Method("SE, auto, tree", "se", Tree(depth=2), "auto")
_AUTO_MLP = Method("SE, auto, MLP", "se", MLP(), "auto")
_AUTO_DIRECT = Method("Direct, auto, MLP", "direct", MLP(), "auto")
_LINEAR = "Direct, IPW and SE use linear outcome models, logistic scores and a logistic policy."
_AUTO = f'{_LINEAR} Rows marked auto use outcome="auto" and the policy class that they name.'


def experiment(name: str, crime_path: str | None = None) -> Experiment:
    """The experiment of that name. Only "crime" reads a file."""
    if name == "crime":
        return Experiment(
            "Communities and Crime, with New Jersey as the source",
            partial(_on_communities, load_communities_crime(crime_path)),
            (*_PAPER, _AUTO_TREE, _AUTO_MLP),
            f"{_AUTO} The treatment and outcomes are simulated by a design of our own, so these "
            "numbers are not comparable with the paper's.",
        )
    check_choice("name", name, [*_SIMULATED, "crime"])
    return _SIMULATED[name]


def _on_communities(table: pd.DataFrame, setting: float, seed: int) -> Simulation:
    return simulate_on(table, seed)


def _shifted(shift: float, seed: int) -> Simulation:
    return paper_simulation(shift=shift, seed=seed)


def _rarely_treated(beta: float, seed: int) -> Simulation:
    return paper_simulation(beta=beta, seed=seed)


def _curved(curvature: float, seed: int) -> Simulation:
    return good_overlap(4000, 4000, curvature=curvature, seed=seed)


_SIMULATED = {
    "table1": Experiment(
        "The simulation of the paper's Table 1",
        _shifted,
        (*_PAPER, _AUTO_TREE, _AUTO_MLP, _AUTO_DIRECT),
        _AUTO,
        settings=(1.0,),
    ),
    "shift": Experiment(
        "The paper's simulation as covariate shift grows",
        _shifted,
        (*_PAPER, _AUTO_MLP),
        f"{_AUTO} The shift is the Chebyshev distance between the two samples' means.",
        varied="Shift",
        settings=tuple(step / 2 for step in range(7)),
    ),
    "treatment": Experiment(
        "The paper's simulation as treatment grows rare",
        _rarely_treated,
        (*_PAPER, _AUTO_MLP),
        f"{_AUTO} Half of the source is treated at beta = 0, and fewer rows as beta grows.",
        varied="Beta",
        settings=tuple(step / 10 for step in range(11)),
    ),
    "misspecified": Experiment(
        "Good overlap, and an outcome model that lacks a square",
        _curved,
        _three_estimators(Tree(depth=2)),
        "All three use linear outcome models, logistic scores and a tree of depth 2. The scores' "
        "models are right. The outcome models are right only at a curvature of 0.",
        varied="Curvature",
        settings=(0.0, 0.25, 0.5, 0.75, 1.0),
    ),
}

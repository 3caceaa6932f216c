"""Simulated data with a known truth, and the public data of the paper's experiments."""

from ._designs import good_overlap, paper_simulation
from ._simulation import Simulation

__all__ = ["Simulation", "good_overlap", "paper_simulation"]

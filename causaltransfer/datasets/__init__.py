"""Simulated data with a known truth, and the public data of the paper's experiments."""

from ._crime import crime_simulation, load_communities_crime
from ._designs import good_overlap, paper_simulation
from ._simulation import Simulation

__all__ = [
    "Simulation",
    "crime_simulation",
    "good_overlap",
    "load_communities_crime",
    "paper_simulation",
]

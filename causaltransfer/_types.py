"""Array type names shared by every stage."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

Label = str | int | float
"""An arm, in the user's own words."""

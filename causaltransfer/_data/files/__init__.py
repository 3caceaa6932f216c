"""Tables from files. What a file leaves ambiguous is an error that names the option for it."""

from .reading import read_table

__all__ = ["read_table"]

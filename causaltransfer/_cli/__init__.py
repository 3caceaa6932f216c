"""The commands: thin fronts over the library, one module each."""

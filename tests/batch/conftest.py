from tests.cli.conftest import command, refused, study

__all__ = ["command", "refused", "study"]

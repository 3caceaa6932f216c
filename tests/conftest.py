import os
from pathlib import Path

import pytest

import causaltransfer as ct
from tests.support import fit, study

ROOT = Path(__file__).resolve().parent.parent


def _fail_if_skipped(report):
    """CI has every optional package and data file, so a skip there hides a broken test."""
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"Skipped under CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and parallel workers must agree on each test's name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def public_data():
    """Look up a public data file that the project does not bundle, or skip the test."""
    folder = Path(os.environ.get("CAUSALTRANSFER_DATA", ROOT.parent / "shared" / "data"))

    def find(name):
        if not (folder / name).is_file():
            pytest.skip(f"{name} is not bundled: set CAUSALTRANSFER_DATA to a folder that has it")
        return folder / name

    return find


@pytest.fixture
def data():
    return study()


@pytest.fixture(scope="session")
def clean():
    """The results that every respelling of the `data` table must give."""
    return fit(study())


@pytest.fixture(scope="session")
def learned():
    return fit(study(), policy=ct.Tree())

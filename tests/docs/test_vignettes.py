"""The vignettes run from scratch, and show what they have stored."""

import re

import nbformat
import pytest

from tests.docs.vignettes import NOTEBOOKS, run, shown

NUMBER = re.compile(r"(-?\d+\.\d+)")


def assert_alike(fresh, stored):
    """The same words, and numbers that differ by no more than the rounding of their last digit."""
    fresh, stored = (NUMBER.split(" ".join(text.split())) for text in (fresh, stored))
    assert fresh[::2] == stored[::2]
    for now, before in zip(fresh[1::2], stored[1::2], strict=True):
        last_digit = 10.0 ** -len(before.partition(".")[2])
        assert float(now) == pytest.approx(float(before), rel=1e-6, abs=1.01 * last_digit)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_fresh_run_shows_what_is_stored(path):
    """After a change that is meant, `make vignettes` stores the new outputs."""
    notebook, stored = run(path), shown(nbformat.read(path, as_version=4))
    data = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert any("text/html" in each for each in data) and any("image/png" in each for each in data)
    for fresh_cell, stored_cell in zip(shown(notebook), stored, strict=True):
        for fresh_output, stored_output in zip(fresh_cell, stored_cell, strict=True):
            assert_alike(fresh_output, stored_output)
    assert path.stat().st_size < 300_000

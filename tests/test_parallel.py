import io
import sys

import pytest

from causaltransfer._parallel import parallel_map, progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "shown"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_a_bar_is_drawn_only_where_someone_watches(monkeypatch, stream, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    with progress_bar("Working", 3, delay=0) as bar:
        bar.update()
    assert ("Working" in sys.stderr.getvalue()) is shown


def test_work_goes_on_with_no_standard_error(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert list(parallel_map(abs, [-1, -2], 1, "Working")) == [1, 2]

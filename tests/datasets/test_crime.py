import http.server
import threading

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from causaltransfer.datasets import _crime_file, crime_simulation, load_communities_crime


@pytest.fixture(scope="module")
def made_up():
    """A table in the shape of the real one."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((1994, 128)).round(2), columns=_crime_file.COLUMNS)
    table["state"] = rng.choice([6, 34, 48], 1994)
    table["communityname"] = "Anytown"
    table["county"] = np.where(table["county"] < 0.5, np.nan, 3.0)
    return table


@pytest.fixture(scope="module")
def uci_bytes(made_up):
    return made_up.to_csv(header=False, index=False, na_rep="?", lineterminator="\r\n").encode()


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """A loopback server in UCI's place, so that no test here can reach the network."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            self.send_response(self.server.status)
            self.end_headers()
            self.wfile.write(self.server.body)

        def log_message(self, *args):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as fake:
        fake.requests, fake.status, fake.body = 0, 200, b""
        thread = threading.Thread(target=fake.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.setattr(_crime_file, "_URL", f"http://127.0.0.1:{fake.server_port}/data")
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("CAUSALTRANSFER_CACHE", str(tmp_path / "cache"))
        yield fake
        fake.shutdown()
        thread.join()


def test_both_layouts_give_the_same_table(made_up, uci_bytes, tmp_path, server):
    (tmp_path / "communities.data").write_bytes(uci_bytes)
    made_up.to_csv(tmp_path / "named.csv", encoding="utf-8-sig")
    for name in ("communities.data", "named.csv"):
        pd.testing.assert_frame_equal(load_communities_crime(tmp_path / name), made_up)
    assert server.requests == 0


def test_the_file_is_downloaded_once(made_up, uci_bytes, server):
    server.body = uci_bytes
    for _ in range(2):
        pd.testing.assert_frame_equal(load_communities_crime(), made_up)
    assert server.requests == 1


@pytest.mark.parametrize(
    ("status", "spoil", "message"),
    [
        (503, lambda good: b"", "Cannot download.*503"),
        (200, lambda good: b"<html>Sign in</html>", "1 columns instead of 128"),
        (200, lambda good: good[:-100], "cut short"),
        (200, lambda good: good.partition(b"\n")[2], "1,993 rows"),
    ],
)
def test_a_bad_download_is_refused_and_not_kept(
    status, spoil, message, uci_bytes, server, tmp_path
):
    server.status, server.body = status, spoil(uci_bytes)
    with pytest.raises(ct.DataError, match=message):
        load_communities_crime()
    assert not (tmp_path / "cache").exists()


def test_offline_the_error_gives_the_way_out(monkeypatch):
    def unreachable(*args, **kwargs):
        raise OSError("Network is unreachable")

    monkeypatch.setattr("urllib.request.urlopen", unreachable)
    with pytest.raises(ct.DataError, match=r"unreachable.*offline.*pass its path"):
        load_communities_crime()


def test_a_damaged_cache_is_named_and_left_alone(tmp_path):
    cached = tmp_path / "cache" / "communities.data"
    cached.parent.mkdir()
    cached.write_text("1,2\n")
    with pytest.raises(ct.DataError, match=r"damaged.*Delete it"):
        load_communities_crime()
    assert cached.read_text() == "1,2\n"


def test_a_cache_that_cannot_be_written_costs_only_a_warning(uci_bytes, server, tmp_path):
    server.body = uci_bytes
    (tmp_path / "cache").write_text("a file is in the way")
    with pytest.warns(ct.CausalTransferWarning, match="CAUSALTRANSFER_CACHE"):
        assert len(load_communities_crime()) == 1994


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(columns="PopDens"), "lacks 1 .*'PopDens'"),
        (lambda table: table.assign(PopDens="high"), "'PopDens' holds text"),
        (lambda table: table.assign(PopDens=250), r"'PopDens' must .* \[0, 1\]"),
        (lambda table: table.assign(state=6), "New Jersey"),
        (lambda table: table[:0], "no rows"),
    ],
)
def test_another_file_is_refused(made_up, spoil, message, tmp_path):
    spoil(made_up).to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(ct.DataError, match=message):
        crime_simulation(tmp_path / "other.csv")


def test_an_absent_file_is_refused_and_a_partial_one_is_flagged(made_up, tmp_path):
    with pytest.raises(ct.DataError, match="Cannot read"):
        load_communities_crime(tmp_path / "part.csv")
    made_up[:50].to_csv(tmp_path / "part.csv", index=False)
    with pytest.warns(ct.CausalTransferWarning, match="has 50 rows"):
        load_communities_crime(tmp_path / "part.csv")


def test_the_simulation_on_the_real_file(public_data):
    path = public_data("communities_crime.csv")
    assert load_communities_crime(path).iloc[:, 5:-1].notna().all().sum() == 99
    sim, again, other = (crime_simulation(path, seed=seed) for seed in (0, 0, 1))
    source = sim.data["g"] == 1
    assert source.sum() == 211
    assert sim.data.loc[~source, ["a", "y"]].isna().all(axis=None)
    assert 0.15 < sim.truth["oracle"][source].mean() < sim.truth["oracle"][~source].mean() < 0.85
    assert sim.data.equals(again.data)
    assert not sim.data["y"].equals(other.data["y"])

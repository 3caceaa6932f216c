import os
import time
from pathlib import Path

import joblib
import pytest
from sklearn.linear_model import LinearRegression

import causaltransfer as ct
from causaltransfer._batch.scheduler import workers
from causaltransfer._parallel import parallel_map
from tests.support import few_rows

distributed = pytest.importorskip("distributed")


def local_cluster(**options):
    # A scheduler opens a port for health checks even with no dashboard. This keeps it local.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    quiet = {"dashboard_address": None, "scheduler_kwargs": scheduler, "silence_logs": 50}
    return distributed.LocalCluster(threads_per_worker=1, host="127.0.0.1", **quiet, **options)


def two_workers():
    with (
        local_cluster(n_workers=2) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


client = pytest.fixture(two_workers, scope="module", name="client")
fresh_client = pytest.fixture(two_workers, name="fresh_client")


def fit(data, **options):
    return ct.transport("y ~ x1 + x2", data, treat="a", source="g", policy="x1 > 0", **options)


def tasks_done(client):
    return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)


def fatal_learner(folder):
    """A regression that ends the process of the first worker to fit it for the tenth time."""
    home, marker = os.getpid(), str(folder / "lost")

    class Fatal(LinearRegression):
        def fit(self, X, y, sample_weight=None):
            if os.getpid() != home:
                with open(f"{marker}.{os.getpid()}", "a") as tally:
                    tally.write("x")
                    due = tally.tell() >= 10
                if due and not os.path.exists(marker):
                    open(marker, "w").close()
                    os._exit(1)
            return super().fit(X, y, sample_weight)

    return Fatal()


@pytest.mark.filterwarnings("default:.* variants failed")
def test_run_on_a_scheduler_writes_the_bytes_of_a_serial_run(study, command, client):
    Path("a.toml").write_text(
        'version = 1\ndata.file = "stacked.csv"\noutputs.figure_format = "none"\n'
        'policy.type = "plugin"\ngrid.seed = [1, 2, 3]\nvariants.typo.formula = "y ~ x9"\n'
        '[model]\nformula = "y ~ x1 + x2"\ntreat = "a"\nsource = "g"\n'
        'cov_type = "bootstrap"\ndraws = 20\n'
    )
    before = tasks_done(client)
    assert command("run", "a.toml", "--output", "serial").status == 1
    assert tasks_done(client) == before
    address = client.scheduler.address
    assert command("run", "a.toml", "--output", "cluster", "--scheduler", address).status == 1
    assert tasks_done(client) > before
    for path in Path("serial").glob("[a-z]*"):
        assert path.read_bytes() == Path("cluster", path.name).read_bytes()


def test_orders_resamples_and_studies_go_to_the_workers(study, client):
    table = study.assign(site=["A", "B", "C"] * 200)
    options = {"treat": "a", "source": "g", "policy": ct.Tree(1), "orders": 2}
    res = ct.transport("y ~ x1 + x2", table, **options)
    for work in (
        lambda: res.refit(seed=1).summary_frame(),
        lambda: res.refit(honest=False).stability(4).chance,
        lambda: res.by_study("site").held_out,
    ):
        serial, before = work(), tasks_done(client)
        with joblib.parallel_config(backend="dask", client=client):
            spread = work()
        assert tasks_done(client) > before and spread.equals(serial)


@few_rows
@pytest.mark.filterwarnings("ignore:These variants have notes")
def test_variants_survive_the_loss_of_a_worker(study, client, tmp_path):
    res, grid = fit(study, outcome=fatal_learner(tmp_path), folds=2), {"seed": range(1, 7)}
    serial = ct.specifications(res, grid=grid)
    with joblib.parallel_config(backend="dask", client=client):
        spread = ct.specifications(res, grid=grid)
    assert (tmp_path / "lost").exists()
    assert serial.frame["estimate"].nunique() > 30
    assert spread.frame.equals(serial.frame)


def test_bootstrap_draws_survive_the_loss_of_a_worker(study, client, tmp_path):
    options = {"outcome": fatal_learner(tmp_path), "folds": 2, "cov_type": "bootstrap", "draws": 30}
    serial = fit(study, **options)
    client.wait_for_workers(2, timeout=60)
    with joblib.parallel_config(backend="dask", client=client):
        spread = fit(study, **options)
    assert (tmp_path / "lost").exists()
    assert spread.summary_frame().equals(serial.summary_frame())


def test_a_cluster_with_one_thread_still_gets_the_work(client, monkeypatch):
    monkeypatch.setattr(distributed.Client, "ncores", lambda self: {"only": 1})
    with workers(client.scheduler.address):
        assert list(parallel_map(lambda _: os.getpid(), [0], None)) != [os.getpid()]


def test_a_task_that_crashes_every_worker_ends_the_run(fresh_client):
    client = fresh_client  # The shared cluster has lost workers, and this test ruins its own.
    client.wait_for_workers(2, timeout=60)
    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    with pytest.raises(ct.DataError, match="crashed"), workers(client.scheduler.address):
        list(parallel_map(lambda home: os.getpid() == home or os._exit(1), [os.getpid()], None))


def test_an_error_in_a_task_is_its_own(client):
    with pytest.raises(ZeroDivisionError), workers(client.scheduler.address):
        list(parallel_map(lambda x: 1 / x, [1, 0], None))


def test_a_scheduler_that_goes_away_ends_the_work():
    with (
        local_cluster(n_workers=1, processes=False, protocol="tcp") as cluster,
        pytest.raises(ct.DataError, match="gone away"),
        workers(cluster.scheduler_address),
    ):
        for _ in parallel_map(time.sleep, [0.2] * 200, None):
            cluster.close()


def test_an_address_that_is_not_one(study, refused):
    Path("a.toml").write_text(
        'version = 1\ndata.file = "stacked.csv"\nmodel = {formula = "y ~ x1", treat = "a"}'
    )
    assert "No Dask scheduler" in refused("run", "a.toml", "--scheduler", "nonsense://127.0.0.1")

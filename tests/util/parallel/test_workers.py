"""Jobs and chains on threads, on processes, and on a real Dask cluster on loopback."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import CancelledError, ProcessPoolExecutor, ThreadPoolExecutor

import mmmc_rs as mmmc
import pandas as pd
import pytest
import runs
from mmmc_rs.fit.mcmc import rounds
from mmmc_rs.util.parallel import broadcast, workers

pytestmark = pytest.mark.filterwarnings("ignore::mmmc_rs.ConvergenceWarning")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        pytest.importorskip("dask").config.set({"distributed.deploy.lost-worker-timeout": "10m"}),
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.mark.parametrize("kind", ["processes", "client"])
def test_each_worker_is_sent_the_shared_value_once(request, kind):
    with workers(request.getfixturevalue(kind), runs.Counted()) as each:
        squares, places, arrivals = zip(
            *each(runs.square, range(20)), *each(runs.square, range(20, 30)), strict=True
        )
        with pytest.raises(mmmc.ModelError, match="negative job"):
            each(runs.square, [1, -1])
    assert list(squares) == [job * job for job in range(30)]
    assert os.getpid() not in places
    assert set(arrivals) == {1}


def test_a_worker_that_cannot_see_the_file_is_sent_the_value(threads, monkeypatch):
    class Elsewhere:
        submit = threads.submit

    monkeypatch.setattr(broadcast, "_fetch", lambda _: ())
    with workers(Elsewhere(), 10) as each:
        assert each(pow, range(3)) == [1, 10, 100]


@pytest.mark.parametrize("kind", ["threads", "processes", "client"])
def test_draws_equal_the_local_ones(request, kind, tmp_path):
    executor, model = request.getfixturevalue(kind), runs.model()
    found = model.sample(draws=60, seed=1, executor=executor, checkpoint=tmp_path / "run")
    runs.assert_same_run(found.extend(40, executor=executor), model.sample(draws=100, seed=1))
    with pytest.raises(mmmc.ModelError, match="Gaussian"):
        runs.model("a ~ x", family="poisson").sample(sampler="blocked", executor=executor)


def test_partitions_are_reduced_on_the_cluster(client):
    import dask
    import dask.dataframe as dd

    with dask.config.set(scheduler=client):
        model = mmmc.Model(runs.FORMULA, dd.from_pandas(pd.DataFrame(runs.data()), npartitions=3))
    options = {"draws": 50, "seed": 1, "sampler": "blocked"}
    found = model.sample(executor=client, **options)
    pd.testing.assert_frame_equal(found.draws, runs.model().sample(**options).draws)


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("victims", [1, 2])
def test_workers_killed_in_mid_run_change_no_draw(client, monkeypatch, victims):
    options = {"draws": 300, "thin": 20, "seed": 1}
    expected = runs.model().sample(**options)
    client.wait_for_workers(2)
    doomed, make = list(client.run(os.getpid).values())[:victims], rounds.Rounds._round

    def killing(self, run, until, total):
        # The jobs go out before the scheduler can have heard of the deaths.
        while run.count and doomed:
            os.kill(doomed.pop(), 9)
        return make(self, run, min(until, run.iterations + 100), total)

    monkeypatch.setattr(rounds.Rounds, "_round", killing)
    runs.assert_same_run(runs.model().sample(executor=client, **options), expected)
    assert not doomed
    assert set(client.run(lambda: len(broadcast.held)).values()) == {0}


def test_a_dead_process_is_explained_then_and_afterwards():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker = pool.submit(os.getpid).result()
        with workers(pool, worker) as each, pytest.raises(mmmc.ModelError, match="worker died"):
            each(os.kill, [signal.SIGTERM])
        with pytest.raises(mmmc.ModelError, match="worker died"):
            runs.model().sample(executor=pool)


def test_an_executor_that_is_shut_down_is_explained():
    def jobs():
        yield from (1, 2)
        pool.shutdown(wait=False, cancel_futures=True)
        go.set()

    go = threading.Event()
    with ThreadPoolExecutor(1) as pool, workers(pool, go) as each:
        for some in (jobs(), [1]):
            with pytest.raises(mmmc.ModelError, match="shut down"):
                each(lambda event, _: event.wait(), some)


def test_a_jobs_own_error_is_not_taken_for_a_loss(client):
    with workers(client, "absent") as each, pytest.raises(FileNotFoundError):
        each(open, ["r"])


@pytest.mark.parametrize("lost", ["cluster", "client"])
def test_a_lost_cluster_is_explained_and_its_draws_are_kept(lost, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "n_workers": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    model, make = runs.model(), rounds.Rounds._round

    def closing(self, run, until, total):
        if run.count:
            (cluster if lost == "cluster" else client).close()
        return make(self, run, min(until, run.iterations + 10), total)

    monkeypatch.setattr(rounds.Rounds, "_round", closing)
    with (
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=2, set_as_default=False) as client,
    ):
        for _ in ("during the run", "before it"):
            with pytest.raises(mmmc.ModelError, match="shut down"):
                model.sample(seed=1, chains=1, warmup=10, executor=client)
    assert len(model.unfinished.draws) == 10


def test_jobs_cancelled_while_partitions_are_reduced_are_explained():
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")

    def cancelling(*_, **__):
        raise CancelledError

    frame = dd.from_pandas(pd.DataFrame(runs.data()), npartitions=3)
    with dask.config.set(scheduler=cancelling), pytest.raises(mmmc.ModelError, match="shut down"):
        mmmc.Model(runs.FORMULA, frame)

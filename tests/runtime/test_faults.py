"""Real worker processes are killed, added and retired."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import dask
import numpy as np
import pytest
from dask.utils import key_split
from distributed import WorkerPlugin
from gates import Gates, runs_under_way
from processes import own_cluster, running, wait_until
from reference import relative_error

import hsspipe as hp
from hsspipe.matrices.linear_operator import operator_of
from hsspipe.preconditioners.fsai import tuning as fsai_tuning
from hsspipe.preconditioners.fsai.methods import build_design, landmark_settings
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign
from hsspipe.runtime.graph import Graph
from hsspipe.runtime.remote import ClusterRunner

POINTS, B = hp.gallery.sphere(5000), np.random.default_rng(0).standard_normal(5000)


def matrix():
    return hp.h2matrix(POINTS, hp.Matern32(5.0), shift=0.1, leaf_size=60, chunk_size=700)


def with_regions(A):
    """Return a landmark FSAI with regions, which the library would choose only for a much larger matrix."""
    design = FsaiDesign(GROUPED, neighbors=3, group=16, landmarks=120, near_landmarks=6, region=16)
    return hp.Preconditioner(build_design(operator_of(A), design, landmark_settings(design)))


@pytest.fixture(scope="module")
def undisturbed():
    A = matrix()
    M = hp.spdhss(A, rank=40)
    return A, M, hp.solve(A, B, preconditioner=M)


class DieOnce(WorkerPlugin):
    """The first worker to finish a task of one of these names gets SIGKILL."""

    def __init__(self, folder, names):
        self.folder, self.names = folder, names

    def transition(self, key, start, finish, **_):
        if finish == "memory" and key_split(key) in self.names:
            try:
                (self.folder / key_split(key)).touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.posix("sends SIGKILL")
def test_workers_killed_in_every_stage_cost_time_only(undisturbed, tmp_path, monkeypatch):
    stages = {
        "h2-basis",
        "h2-patch",
        "hss-chunk",
        "hss-border",
        "pcg",
        "fsai-sort",
        "fsai-rows",
        "fsai-regions",
        "store-write",
    }
    # With no failures allowed, Dask would give up the tasks of each dead worker, as it does after several deaths.
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), own_cluster(2) as client:
        client.register_plugin(DieOnce(tmp_path, stages))
        A = matrix()
        M = hp.spdhss(A, rank=40)
        s = hp.solve(A, B, preconditioner=M)
        with monkeypatch.context() as as_if_large:
            as_if_large.setattr(fsai_tuning, "MAX_UNDIVIDED_POINTS", 0)
            as_if_large.setattr(fsai_tuning, "SUBDOMAIN_POINTS", 500)
            assert relative_error(with_regions(A) @ B, with_regions(undisturbed[0]) @ B) < 1e-9
        hp.save(tmp_path / "s", A, M)
    assert {path.name for path in tmp_path.iterdir()} == stages | {"s"}
    assert s.iterations == undisturbed[2].iterations and relative_error(s.x, undisturbed[2].x) < 1e-6
    assert relative_error(hp.load(tmp_path / "s")[1] @ B, undisturbed[1] @ B) < 1e-9


@pytest.mark.slow
@pytest.mark.posix("sends SIGKILL")
def test_a_loaded_operator_outlives_workers_that_die_join_and_retire(undisturbed, tmp_path):
    hp.save(tmp_path / "s", *undisturbed[:2])
    with own_cluster(2) as client:
        A, M = hp.load(tmp_path / "s")
        hp.save(tmp_path / "s", A, M, overwrite=True)  # The files that they came from have now moved.

        def kill_all():
            for pid in client.run(os.getpid).values():
                os.kill(pid, signal.SIGKILL)

        def join():
            client.cluster.scale(3)
            client.wait_for_workers(3, timeout=90)

        def retire():
            held = client.has_what()
            assert client.retire_workers([max(held, key=lambda worker: len(held[worker]))])

        gates = Gates(tmp_path)
        client.register_plugin(gates)
        with dask.config.set({"hsspipe.save-every": "1h"}):  # Each run starts afresh, and so gives the same bits.
            s = gates.during(lambda: hp.solve(A, B, preconditioner=M), {2: kill_all, 4: join, 6: retire})
        np.testing.assert_array_equal(s.x, undisturbed[2].x)

        client.cluster.scale(0)
        wait_until(lambda: not client.nthreads())
        with dask.config.set({"hsspipe.worker-wait": "1s"}):
            for attempt in (lambda: A @ B), matrix:
                with pytest.raises(hp.ClusterError, match="no workers for 1 s"):
                    attempt()


@pytest.mark.slow
@pytest.mark.posix("sends SIGSTOP and SIGKILL")
def test_a_lost_or_frozen_worker_costs_a_few_iterations(undisturbed, tmp_path):
    hp.save(tmp_path / "s", *undisturbed[:2])
    settings = {"hsspipe.save-every": "0s", "distributed.scheduler.worker-ttl": "6s"}
    with dask.config.set(settings), own_cluster(3) as client:
        A, M = hp.load(tmp_path / "s")
        gates = Gates(tmp_path)
        client.register_plugin(gates)
        first, second, third = client.run(os.getpid).values()

        def freeze_briefly():
            os.kill(first, signal.SIGSTOP)
            threading.Timer(1, os.kill, (first, signal.SIGCONT)).start()

        actions = {
            2: freeze_briefly,
            4: lambda: os.kill(second, signal.SIGKILL),
            7: lambda: os.kill(third, signal.SIGSTOP),
        }
        try:
            s = gates.during(lambda: hp.solve(A, B, preconditioner=M), actions)
        finally:
            with suppress(ProcessLookupError):
                os.kill(third, signal.SIGKILL)
    done = gates.iterations_done()
    assert done.count(1) == done.count(2) == 1 and len(done) <= s.iterations + 4
    assert s.iterations <= undisturbed[2].iterations + 8 and len(s.history) == s.iterations + 1
    assert relative_error(undisturbed[0] @ s.x, B) <= 1e-5


CLIENT = """
import signal, sys, numpy as np, hsspipe as hp
from distributed import Client
signal.signal(signal.SIGINT, signal.default_int_handler)
with Client(sys.argv[1]):
    A = hp.h2matrix(hp.gallery.sphere(2000), hp.Matern32(5.0), shift=0.1, chunk_size=500)
    try:
        hp.solve(A, np.ones(2000), preconditioner=None)
    except KeyboardInterrupt:
        print("interrupted", flush=True)
        sys.stdin.read()  # the client lives on
"""


@pytest.mark.parametrize("how", [signal.SIGINT, getattr(signal, "SIGKILL", None)], ids=["ctrl-c", "killed"])
@pytest.mark.posix("sends SIGINT and SIGKILL")
def test_a_client_that_stops_frees_the_workers(connect, tmp_path, how):
    gates = Gates(tmp_path)
    gates.close_at(3)
    with connect() as client:
        client.register_plugin(gates)
        arguments = [sys.executable, "-c", CLIENT, client.scheduler.address]
        try:
            with running(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as program:
                gates.wait_at(3)
                assert runs_under_way(client) >= 2
                program.send_signal(how)
                assert program.stdout.readline() == ("interrupted\n" if how == signal.SIGINT else "")
                wait_until(lambda: not runs_under_way(client), 20)
        finally:
            client.unregister_worker_plugin(gates.name)
        assert max(gates.iterations_done()) == 3


def scheduler_counts(dask_scheduler):
    spans = dask_scheduler.extensions["spans"].spans.values()
    return {
        "tasks": len(dask_scheduler.tasks),
        "groups": len(dask_scheduler.task_groups),
        "prefixes": len(dask_scheduler.task_prefixes),
        "spans": len(spans),
        "groups in spans": sum(len(span.groups) for span in spans),
        "graphs in spans": sum(len(span.metadata["collections"]) for span in spans if span.metadata),
    }


def leftovers(dask_scheduler):
    """Return the tasks of finished products, which the client releases in the background."""
    return [key for key in dask_scheduler.tasks if key[0] in ("product", "pcg") and key[-1] != "anchor"]


def test_solves_leave_the_scheduler_no_larger_and_dropping_frees_the_workers(connect):
    with connect() as client:
        A = hp.h2matrix(POINTS[:600], hp.Matern32(5.0), shift=0.1, leaf_size=100, chunk_size=300)
        M = hp.spdhss(A, rank=600)

        def after(solves):
            for _ in range(solves):
                hp.solve(A, B[:600], preconditioner=M)
            wait_until(lambda: not client.run_on_scheduler(leftovers))
            return client.run_on_scheduler(scheduler_counts)

        early = after(2)
        assert after(25) == early

        gc.disable()  # Reference counting alone must free them.
        try:
            A = M = None
            wait_until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.data)).values()), 10)
            wait_until(lambda: not client.run_on_scheduler(scheduler_counts)["tasks"], 10)
        finally:
            gc.enable()


def test_a_job_that_cannot_fit_is_refused_before_any_task(undisturbed, tmp_path):
    with own_cluster(1, memory_limit="700MB") as client:
        with pytest.raises(hp.InsufficientMemoryError, match=r"needs about 704 MB .* [4-6]\d\d MB is free on 1 worker"):
            hp.h2matrix(np.zeros(16_000_000), hp.Gaussian(1.0))
        assert not client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        A = hp.h2matrix(np.arange(20_000.0), hp.Gaussian(1.0))
        with pytest.raises(MemoryError, match=r"preconditioner needs about [\d.]+ GB"):
            hp.spdhss(A, rank=20_000)
        assert hp.solve(A, np.ones(20_000)).residual < 1e-5


def pause_above(fraction, dask_worker):
    dask_worker.memory_manager.memory_pause_fraction = fraction


def hold_until(path):
    wait_until(path.exists)


def tasks_on(address, dask_scheduler):
    return len(dask_scheduler.workers[address].processing)


@pytest.mark.parametrize("work", ["solve", "build"])
def test_work_that_waits_on_a_worker_when_it_pauses_goes_on_elsewhere(work, connect, tmp_path):
    points = hp.gallery.sphere(2000)
    with connect() as client, ThreadPoolExecutor(1) as pool:
        A = hp.h2matrix(points, hp.Matern32(5.0), shift=0.1, chunk_size=300)
        M = hp.landmark_fsai(A) if work == "solve" else "fsai"
        last = max(client.nthreads())
        busy = client.submit(hold_until, tmp_path / "go", workers=[last])
        wait_until(lambda: client.run_on_scheduler(tasks_on, last) == 1)
        solution = pool.submit(hp.solve, A, points[:, 0], preconditioner=M)
        try:
            wait_until(lambda: client.run_on_scheduler(tasks_on, last) > 1)
            client.run(pause_above, 1e-9, workers=[last])
            wait_until(lambda: client.scheduler_info()["workers"][last]["status"] == "paused")
            (tmp_path / "go").touch()
            busy.result()
            assert solution.result(timeout=60).kernel_residual < 1e-5
        finally:
            (tmp_path / "go").touch()
            client.run(pause_above, 0.8, workers=[last])
            wait_until(lambda: client.scheduler_info()["workers"][last]["status"] == "running")


def test_an_interrupt_leaves_asyncio_nothing_to_report(connect, caplog):
    def interrupt(_):
        raise KeyboardInterrupt

    with connect() as client:
        graph = Graph()
        waits = [graph.add("wait", p, time.sleep, 1) for p in range(2)]
        with pytest.raises(KeyboardInterrupt):
            ClusterRunner(client).run_monitored(graph, {}, waits, interrupt)
        client.submit(int).result()
    gc.collect()
    assert "never retrieved" not in caplog.text

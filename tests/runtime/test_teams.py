"""PCG and Lanczos stay on the workers, give the same bits however those share the chunks, and never deadlock."""

import queue
import socket
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from distributed import Client
from gates import Gates, runs_under_way
from processes import own_cluster, wait_until
from reference import dense, relative_error, uneven_points

import hsspipe as hp
from hsspipe.geometry.chunks import cut
from hsspipe.geometry.tree import build_tree
from hsspipe.matrices.linear_operator import operator_of
from hsspipe.preconditioners.fsai.methods import build_design, landmark_settings
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign
from hsspipe.progress import Listener, listener
from hsspipe.runtime import tuning
from hsspipe.runtime.exchange import Exchange, Team
from hsspipe.runtime.runner import Runner

POINTS, B = uneven_points(900, 2), np.random.default_rng(0).standard_normal((900, 3))


def with_regions(A):
    """Return a landmark FSAI with regions, which the library would choose only for a much larger matrix."""
    design = FsaiDesign(GROUPED, neighbors=3, group=16, landmarks=60, near_landmarks=6, region=8)
    return hp.Preconditioner(build_design(operator_of(A), design, landmark_settings(design)))


METHODS = {
    "none": lambda A: None,
    "landmarks": lambda A: hp.landmark_fsai(A, landmarks=20, neighbors=3),
    "regions": with_regions,
    "fsai": lambda A: hp.fsai(A, neighbors=8),
    "spdhss": lambda A: hp.spdhss(A, rank=6),
    "hss": lambda A: hp.hss(A, rank=200),
    "block_jacobi": hp.block_jacobi,
    "on another tree": lambda A: hp.spdhss(hp.h2matrix(A.points, hp.Matern32([0.3, 0.1]), shift=1.0), rank=20),
}


def matrix(chunk_size=60, shift=1.0):
    return hp.h2matrix(POINTS, hp.Matern32(0.2), shift=shift, leaf_size=20, chunk_size=chunk_size)


class QueueExchange(Exchange):
    """An exchange between threads of this process."""

    def __init__(self, member, size, queues):
        super().__init__(1, member, size)
        self.queues = queues

    def send(self, to, tag, message):
        self.queues.setdefault((self.member, to, tag), queue.Queue()).put(message)

    def receive(self, sender, tag):
        return self.queues.setdefault((sender, self.member, tag), queue.Queue()).get(timeout=30)


class ScatteredTeam:
    """Replaces ``Runner.run_team``. Each member is a thread, and the factors are assigned to members at random."""

    def __init__(self, size, seed):
        self.size, self.rng = size, np.random.default_rng(seed)

    def __call__(self, name, operators, make_tasks):
        kept = [result for holdings in operators for result in holdings.kept.values()]
        team, queues = Team(self.size, {result.key: int(self.rng.integers(self.size)) for result in kept}), {}

        def run_member(member, task):
            held = {result.key: result.holder for result in kept if team.members[result.key] == member}
            return task(QueueExchange(member, self.size, queues), held)

        with ThreadPoolExecutor(self.size) as pool:
            results = list(pool.map(run_member, range(self.size), make_tasks(team, None)))
        assert all(messages.empty() for messages in queues.values())
        return results, team


@pytest.mark.parametrize("method", METHODS)
def test_any_team_gives_the_same_bits(method, monkeypatch):
    A = matrix(shift=8.0)
    M = METHODS[method](A)

    def results():
        s = hp.solve(A, B, preconditioner=M, x0=B / 7, rtol=1e-3)
        roots = hp.sqrt_multiply(A, B[:, :2], preconditioner=M, rtol=0.03)
        return s.x, s.history, A @ B, B if M is None else M @ B, roots

    expected = results()
    assert relative_error(dense(A) @ expected[0], B) < 1.1e-3
    for size in 3, 16:
        monkeypatch.setattr(Runner, "run_team", ScatteredTeam(size, seed=size))
        for found, alone in zip(results(), expected, strict=True):
            np.testing.assert_array_equal(found, alone)


def tasks_so_far(dask_scheduler):
    return dask_scheduler.n_tasks


@pytest.mark.parametrize("method", ["none", "landmarks", "regions", "spdhss", "on another tree"])
def test_iterations_add_no_tasks(connect, method):
    with connect() as client:
        A = matrix(250)
        M = METHODS[method](A)

        def tasks_in(work):
            before = client.run_on_scheduler(tasks_so_far)
            return work(), client.run_on_scheduler(tasks_so_far) - before

        hp.solve(A, B, preconditioner=M, rtol=0.9)
        _, for_few = tasks_in(lambda: hp.solve(A, B, preconditioner=M, rtol=0.9))
        s, for_many = tasks_in(lambda: hp.solve(A, B, preconditioner=M, rtol=1e-7))
        assert for_many == for_few <= 4 and relative_error(dense(A) @ s.x, B) < 1e-6
        assert tasks_in(lambda: A @ B)[1] <= 3  # one for each worker, and one that keeps their name known
        if M is not None:
            (value, error), tasks = tasks_in(lambda: hp.logdet(A, preconditioner=M))
            assert abs(value - np.linalg.slogdet(dense(A))[1]) < 4 * error and tasks <= 2 * 8 + 1
        wait_until(lambda: not runs_under_way(client), 10)


def test_operators_in_different_places_and_a_users_own(connect):
    here = matrix(250)
    local = hp.fsai(here)
    with connect():
        A = matrix(250)
        remote = hp.fsai(A)
        for system, M in (A, local), (here, remote), (A, np.linalg.inv(dense(A))), (dense(A), remote):
            assert relative_error(dense(A) @ hp.solve(system, B, preconditioner=M).x, B) < 2e-5
        root = hp.sqrt_multiply(A, B, preconditioner=local)
        assert relative_error(root, hp.sqrt_multiply(here, B, preconditioner=local)) < 1e-5


def test_solves_at_once_and_beside_other_work(connect, _cluster):
    together = threading.Barrier(4, timeout=60)

    def solves(A, M):
        together.wait()
        return [hp.solve(A, B[:, k], preconditioner=M).x for k in range(3)]

    with connect() as client, Client(_cluster, set_as_default=False) as other:
        first = matrix(250)
        with other.as_current():
            second = matrix(200)
        assert operator_of(second).h2.runner.client is other
        jobs = [(first, hp.fsai(first)), (first, None), (second, hp.spdhss(second, rank=5)), (second, None)]
        chores = client.map(time.sleep, [0.05] * 40, pure=False)
        with ThreadPoolExecutor(4) as pool:
            for columns in pool.map(solves, *zip(*jobs, strict=True)):
                assert relative_error(dense(first) @ np.array(columns).T, B) < 2e-5
        client.gather(chores)


def test_a_held_solve_blocks_no_other_work_and_shows_its_progress(connect, tmp_path):
    seen = []

    class Watcher(Listener):
        def iteration(self, number, residual):
            seen.append((number, residual))

    def solve():
        listener.set(Watcher())
        return hp.solve(A, B, preconditioner=None)

    def other_work():
        assert relative_error(matrix(250) @ B, dense(A) @ B) < 1e-7
        time.sleep(0.3)  # Progress is sent only at intervals.

    gates = Gates(tmp_path)
    with connect() as client:
        A = matrix(250)
        client.register_plugin(gates)
        try:
            s = gates.during(solve, {2: other_work, 4: lambda: wait_until(lambda: seen and seen[-1][0] >= 3)})
        finally:
            client.unregister_worker_plugin(gates.name)
    assert seen[-1][0] == s.iterations and all(residual == s.history[number] for number, residual in seen)


def test_a_failure_on_one_worker_ends_the_run(connect):
    def break_one(dask_worker):
        patch = next(value for value in dask_worker.data.values() if hasattr(value, "stamp"))
        patch.stamp += 1

    with connect() as client:
        A = matrix(250)
        client.run(break_one, workers=[max(client.nthreads())])
        with pytest.raises(hp.ClusterError, match="rebuilt with other rounding"):
            hp.solve(A, B, preconditioner=None)
        wait_until(lambda: not runs_under_way(client), 10)


def test_messages_and_a_saved_x_may_be_large(connect):
    def pass_large_ones(exchange, held):
        other = 1 - exchange.member
        received = exchange.swap({other: np.full(100_000, exchange.member)}, [other])[other]
        exchange.report([1.0], {exchange.member: received}, 200_000)
        while True:  # until the run is aborted
            exchange.check()
            time.sleep(0.02)

    def make_tasks(team, snapshot):
        if snapshot is None:
            return [pass_large_ones] * team.size
        return [lambda exchange, held: {number: int(x.sum()) for number, x in snapshot.chunks.items()}] * team.size

    def break_once_saved(dask_scheduler):
        runs = [run for run in dask_scheduler.plugins["hsspipe-coordinator"].runs.values() if run.snapshot]
        return [run.stop("the test said so") for run in runs]

    def work():
        with dask.config.set({"hsspipe.save-every": "0s"}):
            return h2.runner.run_team("large", [h2.holdings()], make_tasks)[0]

    with connect() as client, ThreadPoolExecutor(1) as pool:
        h2 = operator_of(matrix(250)).h2
        results = pool.submit(work)
        wait_until(lambda: client.run_on_scheduler(break_once_saved))
        assert results.result() == [{0: 100_000, 1: 0}] * 2


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="only Linux drops a stalled connection")
@pytest.mark.parametrize("options", [{"protocol": "tcp"}, {"protocol": "tls", "security": True}], ids=["tcp", "tls"])
def test_a_large_message_waits_for_a_busy_member(options, monkeypatch):
    def swap_late(exchange, held):
        other = 1 - exchange.member
        exchange.swap({other: None}, [other])
        time.sleep(4 * exchange.member)
        return exchange.swap({other: np.ones(4_000_000)}, [other])[other].sum()

    def time_out_soon(stream):  # Dask's own setting allows no less than 11 s.
        stream.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000)

    monkeypatch.setattr("distributed.comm.tcp.set_tcp_timeout", time_out_soon)
    monkeypatch.setattr(tuning, "DRAIN_SECONDS", 0.3)
    monkeypatch.setattr(tuning, "MAX_ATTEMPTS_WITHOUT_PROGRESS", 1)
    with own_cluster(2, processes=False, **options):
        h2 = operator_of(matrix(250)).h2
        results, _ = h2.runner.run_team("late", [h2.holdings()], lambda team, _: [swap_late] * team.size)
    assert results == [4_000_000] * 2


@pytest.mark.parametrize("builders, readers", [(2, 16), (16, 2)])
def test_the_default_chunks_divide_evenly_among_other_workers(builders, readers, monkeypatch):
    def workers(count):
        monkeypatch.setattr(Runner, "threads", lambda _: {f"worker {k:02}": 1 for k in range(count)})
        return Runner()

    tree, _ = build_tree(hp.gallery.ball(320_000), 400)
    parts = cut(tree, workers(builders).chunking(tree, 1)).parts()
    load = Counter()
    for number, worker in workers(readers).assign(parts).items():
        load[worker] += parts[number].points.stop - parts[number].points.start
    assert len(load) == readers and max(load.values()) < 1.25 * 320_000 / readers

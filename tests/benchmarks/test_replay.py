"""The replay gives the times that can be worked out by hand, and its recorder computes the right results."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from reference import dense, relative_error

import hsspipe as hp


@pytest.fixture
def tools(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("tracing"), importlib.import_module("simulation")


def seconds(tools, tasks, workers, threads=1, is_team=False, **costs):
    tracing, simulation = tools
    free = simulation.Costs(**dict.fromkeys(simulation.Costs._fields, 0.0) | costs)
    trace = tracing.Trace(workers, threads, [tracing.Submission(0.5, tasks, [], is_team)], 0.25, {})
    return sum(simulation.replay(trace, free))


def test_tasks_wait_for_threads_inputs_the_network_and_the_scheduler(tools):
    Task = tools[0].Task
    tasks = {("leaf", k): Task(k % 2, [], 0, seconds=1.0, size=1000) for k in range(4)}
    tasks["root", 0] = Task(0, list(tasks), 0, seconds=3.0)
    assert seconds(tools, tasks, 2) == 0.75 + 2 + 3
    assert seconds(tools, tasks, 2, threads=2) == 0.75 + 1 + 3
    assert seconds(tools, tasks, 2, threads=2, gil=1.0) == 0.75 + 2 + 3
    assert seconds(tools, tasks, 2, per_byte=0.01) == pytest.approx(0.75 + 2 + 20 + 3)
    assert seconds(tools, tasks, 2, scheduler_task=20.0) == 0.75 + 50 + 1 + 40 + 3 + 10


def test_members_wait_for_their_messages(tools):
    tracing, _ = tools
    first = tracing.Task(0, [], 0, events=[tracing.Work([2.0, 1.0, 1.0], threads=2), tracing.Send(1, "tag", 100)])
    second = tracing.Task(1, [], 0, events=[tracing.Work([1.0]), tracing.Receive(0, "tag"), tracing.Work([2.0, 3.0])])
    tasks = {("member", 0): first, ("member", 1): second}
    assert seconds(tools, tasks, 2, threads=2, is_team=True) == 0.75 + 2 + 5
    assert seconds(tools, tasks, 2, threads=2, is_team=True, per_byte=0.01) == pytest.approx(0.75 + 2 + 1 + 5)
    assert seconds(tools, tasks, 2, threads=2, is_team=True, worker_connection=4.0) == 0.75 + 2 + 4 + 5


def test_the_only_core_of_a_worker_also_does_the_work_of_dask(tools):
    tasks = {("leaf", k): tools[0].Task(0, [], 0, seconds=1.0) for k in range(10)}
    assert seconds(tools, tasks, 1, worker_task=1.0) == 0.75 + 20


def test_a_recorded_job_is_solved_on_all_its_workers(tools):
    points, b = hp.gallery.sphere(3000), np.ones(3000)

    def job():
        A = hp.h2matrix(points, hp.Matern32(5.0), shift=0.1, leaf_size=60, chunk_size=200)
        return A, hp.solve(A, b, preconditioner=hp.spdhss(A, rank=30))

    trace, (A, solution) = tools[0].record(lambda: job, workers=6)
    assert relative_error(dense(A) @ solution.x, b) < 2e-5
    (team,) = (submission for submission in trace.submissions if submission.is_team)
    assert {task.worker for task in team.tasks.values()} == set(range(6))

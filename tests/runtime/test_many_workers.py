"""The graphs and layouts that hsspipe chooses for many workers. A runner that only claims to have them runs those."""

import itertools
from collections import Counter

import numpy as np
import pytest
from processes import own_cluster, wait_until
from reference import dense, relative_error, uneven_points

import hsspipe as hp
from hsspipe.geometry.chunks import Chunking, cut
from hsspipe.geometry.tree import build_tree
from hsspipe.matrices.linear_operator import operator_of
from hsspipe.preconditioners.fsai import tuning as fsai_tuning
from hsspipe.preconditioners.fsai.methods import build_design, landmark_settings
from hsspipe.preconditioners.fsai.numerics.sizes import GROUPED, FsaiDesign
from hsspipe.runtime import lowering, placement, runner, tuning
from hsspipe.runtime.graph import part_of
from hsspipe.runtime.remote import ClusterRunner


def threads_of(workers, each=1):
    return {f"worker {k:04}": each for k in range(workers)}


def pretend(monkeypatch, workers):
    """Make the local runner claim so many workers, and return a list that collects the keys of its Dask tasks."""
    keys, homes, run = [], {}, runner.Runner.run

    def run_as_placed(self, graph, where, fetch, keep=(), stage=""):
        def lower(graph, wanted, _):
            tasks, kept = lowering.lower(graph, wanted, where)
            keys.extend(tasks)
            return tasks, kept

        monkeypatch.setattr(runner, "lower", lower)
        homes.update({ref.key: where[ref.part] for ref in keep})
        return run(self, graph, where, fetch, keep, stage)

    monkeypatch.setattr(runner.Runner, "threads", lambda _: threads_of(workers))
    monkeypatch.setattr(runner.Runner, "placement_of", lambda _, kept: {part_of(k.key): homes[k.key] for k in kept})
    monkeypatch.setattr(runner.Runner, "run", run_as_placed)
    return keys


def with_regions(A):
    design = FsaiDesign(GROUPED, neighbors=4, group=16, landmarks=100, near_landmarks=6, region=16)
    return hp.Preconditioner(build_design(operator_of(A), design, landmark_settings(design)))


@pytest.mark.parametrize(
    "build",
    [lambda A: hp.spdhss(A, rank=10), with_regions, lambda A: hp.landmark_fsai(A, landmarks=30)],
    ids=["spdhss", "regions", "landmarks"],
)
def test_a_chunks_tasks_do_not_grow_with_the_workers(build, monkeypatch):
    monkeypatch.setattr(fsai_tuning, "MAX_UNDIVIDED_POINTS", 0)
    monkeypatch.setattr(fsai_tuning, "SUBDOMAIN_POINTS", 50)
    points, b = hp.gallery.ball(3000), np.ones(3000)
    counts, products = [], []
    for workers in 1, 4, 32, 1024:
        with monkeypatch.context() as patches:
            keys = pretend(patches, workers)
            A = hp.h2matrix(points, hp.Matern32(5.0), shift=0.1, tol=1e-4, leaf_size=60, chunk_size=100)
            products.append(build(A) @ b)
        names = Counter(key[0] for key in keys)
        relays = {name: names.pop(name) for name in list(names) if name.endswith("-relay")}
        assert bool(relays) == (workers > 4) and all(count**2 < 2 * workers for count in relays.values())
        # Which of two parts has these tasks depends on the workers' loads, so only their number for a part is fixed.
        by_load = Counter((key[0], part_of(key)) for key in keys if key[0] in ("hss-couple", "hss-border"))
        assert max(by_load.values(), default=0) <= 8
        del names["hss-couple"], names["hss-border"]
        counts.append(names)
        parts = len(operator_of(A).h2.parts)
        assert parts > 40 and len(keys) < 22 * parts
    assert all(names == counts[0] for names in counts)
    assert all(relative_error(product, products[0]) < 1e-9 for product in products)


def test_a_job_uses_only_the_workers_that_it_repays():
    tree, _ = build_tree(np.random.default_rng(0).random((400_000, 2)), 300)

    def used(workers, each=1):
        threads = threads_of(workers, each)
        parts = cut(tree, placement.choose_chunking(threads, tree, 1, tuning.CLUSTER_PART_COST)).parts()
        return len(parts), len(set(placement.assign(threads, parts).values()))

    assert used(16)[1] == 16
    assert used(128) == used(1024) == used(100_000) and 32 <= used(128)[1] <= 64
    assert used(128, each=8)[1] <= 8


@pytest.mark.parametrize(
    "points",
    [hp.gallery.ball(60_000), hp.gallery.sphere(60_000), uneven_points(60_000, 2)],
    ids=["ball", "sphere", "uneven"],
)
@pytest.mark.parametrize("portions", [3, 7, 16])
def test_the_chunks_make_equal_portions(points, portions):
    tree, _ = build_tree(points, 100)
    parts = cut(tree, Chunking(len(points), portions)).parts()
    loads = Counter()
    for number, worker in placement.assign(threads_of(portions), parts).items():
        loads[worker] += parts[number].size
    assert max(loads.values()) <= 1.13 * len(points) / portions and len(parts) < 14 * portions


def test_the_largest_run_is_as_small_as_any_division_allows(rng):
    for _ in range(200):
        sizes, most = rng.integers(0, 30, rng.integers(1, 9)), int(rng.integers(1, 5))
        bounds = placement.even_runs(sizes, most)
        cuts = itertools.combinations_with_replacement(range(len(sizes) + 1), most - 1)
        best = min(max(run.sum() for run in np.split(sizes, own)) for own in cuts)
        assert bounds[0] == 0 and bounds[-1] == len(sizes) and len(bounds) <= most + 1
        assert np.add.reduceat(sizes, bounds[:-1]).max() == best


def test_factors_move_only_if_that_evens_the_load():
    tree, _ = build_tree(np.random.default_rng(0).random((20_000, 2)), 100)
    parts = cut(tree, Chunking(320)).parts()
    on_eight = placement.assign(threads_of(8), parts)
    assert placement.rebalanced(threads_of(9), parts, on_eight) is on_eight
    assert len(set(placement.rebalanced(threads_of(16), parts, on_eight).values())) == 16
    on_two = placement.assign(threads_of(2, each=4), parts)
    assert placement.rebalanced(threads_of(1, each=4), parts, on_two) is on_two  # The second worker is paused.


def test_exact_sums_and_probes_go_to_the_cluster_only_if_they_are_long(connect, monkeypatch):
    points, b = hp.gallery.sphere(3000), np.ones(3000)
    names, run = [], ClusterRunner.run

    def run_noted(self, graph, *arguments, **options):
        names.extend(key[0] for key in graph.calls)
        return run(self, graph, *arguments, **options)

    monkeypatch.setattr(ClusterRunner, "run", run_noted)
    residuals = []
    with connect():
        A = hp.h2matrix(points, hp.Matern32(20.0), shift=0.1)
        for graph_seconds, expected in (1e9, set()), (0.0, {"direct-sum", "fsai-probe"}):
            monkeypatch.setattr(ClusterRunner, "graph_seconds", graph_seconds)
            residuals.append(hp.solve(A, b, preconditioner=hp.landmark_fsai(A)).kernel_residual)
            assert {"direct-sum", "fsai-probe"} & set(names) == expected
    assert residuals[1] == pytest.approx(residuals[0], rel=1e-3)


@pytest.mark.slow
def test_workers_that_join_take_their_share_of_later_solves():
    points, b = hp.gallery.sphere(4000), np.random.default_rng(0).standard_normal(4000)

    def factor_bytes(client):
        return client.run(lambda dask_worker: sum(dask_worker.state.tasks[key].nbytes for key in dask_worker.data))

    with own_cluster(1) as client:
        A = hp.h2matrix(points, hp.Matern32(5.0), shift=0.1, leaf_size=60, chunk_size=300)
        preconditioners = hp.spdhss(A, rank=30), hp.landmark_fsai(A, landmarks=40)
        alone = [hp.solve(A, b, preconditioner=M).x for M in preconditioners]
        (total,) = factor_bytes(client).values()

        client.cluster.scale(3)
        client.wait_for_workers(3, timeout=90)
        for M, expected in zip(preconditioners, alone, strict=True):
            np.testing.assert_array_equal(hp.solve(A, b, preconditioner=M).x, expected)
        wait_until(lambda: sum(factor_bytes(client).values()) < 1.05 * total, 30)  # The spare copies are dropped.
        assert min(factor_bytes(client).values()) > 0.15 * total
        assert relative_error(dense(A) @ hp.solve(A, b, preconditioner=hp.spdhss(A, rank=20)).x, b) < 2e-5

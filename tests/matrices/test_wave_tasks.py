"""The waves of a periodic box give the same product however many tasks share them."""

import pytest
from reference import relative_error

import hsspipe as hp
from hsspipe.matrices.periodic import tuning
from hsspipe.runtime.runner import Runner


@pytest.mark.parametrize("is_equal", [True, False])
def test_any_number_of_tasks_and_columns_gives_the_dense_product(is_equal, rng, monkeypatch):
    monkeypatch.setattr(tuning, "MIN_WAVE_POINTS", 40)
    points, x = rng.uniform(0, 30, (250, 3)), rng.standard_normal((750, 9))
    kernel = hp.RPY(1.0 if is_equal else rng.uniform(0.5, 1.5, 250), box=30.0)
    expected = kernel(points) @ x
    for threads in 1, 2, 3, 16, 32:
        monkeypatch.setattr(Runner, "threads", lambda _, threads=threads: {"local": threads})
        A = hp.h2matrix(points, kernel, tol=1e-7, leaf_size=30, chunk_size=60)
        for columns in 1, 2, 3, 9:
            assert relative_error(A @ x[:, :columns], expected[:, :columns]) < 1e-7

import os
import sys

import numpy as np
import pytest
from reference import kernel_matrix, relative_error

import hsspipe as hp


@pytest.fixture
def check_solution(tmp_path, monkeypatch):
    """Puts data.csv in a new working directory, and gives the check of x.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"])
    table = np.random.default_rng(0).random((4000, 3))
    np.savetxt("data.csv", table, delimiter=",", header="x,y,value", comments="")

    def check():
        x = np.loadtxt("x.csv", skiprows=1)
        assert relative_error(kernel_matrix(hp.Matern32(0.1), table[:, :2]) @ x + 0.01 * x, table[:, 2]) < 1e-4

    return check

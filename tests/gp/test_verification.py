"""The checks of estimated variances, when the estimates come in batches."""

import numpy as np
import pytest

import hsspipe as hp
from hsspipe.gp.local.designs import usual_effort
from hsspipe.gp.local.verification import Verifier


def test_a_batch_is_checked_only_if_it_is_unlike_those_before():
    verifier, checks = Verifier(), []

    def batch(low, high, error=0.0):
        truth = np.geomspace(low, high, 100)
        verifier.verified(lambda _: (1 + error) * truth, lambda rows, _: checks.append(low) or truth[rows], 1e-12)

    for low, high in (0.1, 1.0), (0.2, 1.5), (0.001, 0.5), (0.002, 0.9):
        batch(low, high)
    assert checks == [0.1, 0.001]
    for _ in range(2):  # A check that fails speaks for no later batch.
        with pytest.warns(hp.AccuracyWarning, match="off by up to"):
            batch(5.0, 9.0, error=0.5)


def test_later_batches_keep_the_effort_that_a_check_asked_for():
    verifier, truth, efforts = Verifier(), np.linspace(1, 2, 50), []

    def estimate(effort):
        efforts.append(effort)
        return 1.08 * truth if effort == usual_effort() else truth

    for _ in range(2):
        np.testing.assert_array_equal(verifier.verified(estimate, lambda rows, _: truth[rows], 0.0), truth)
    assert [effort == usual_effort() for effort in efforts] == [True, False, False]

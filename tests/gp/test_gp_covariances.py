"""Both implementations of the covariance interface, against dense algebra."""

import numpy as np
import pytest
from dense_gp import covariance as dense_matrix
from reference import kernel_matrix, relative_error

import hsspipe as hp
from hsspipe.gp import tuning
from hsspipe.gp.covariance import covariance_of
from hsspipe.gp.covariance.dense import DenseCovariance
from hsspipe.gp.covariance.hierarchical import HierarchicalCovariance
from hsspipe.gp.local.vecchia import ShiftedKernel
from hsspipe.gp.local.verification import Verifier
from hsspipe.kernels.radial.hyperparameters import Hyperparameters

KERNEL = hp.Matern32([0.3, 0.1], 2.0, angle=25)
POINTS, TARGETS, B = (np.random.default_rng(0).random(shape) for shape in [(400, 2), (7, 2), (400, 3)])
NOISE = np.linspace(0.05, 0.2, 400)
A = dense_matrix(KERNEL, NOISE, POINTS)
INVERSE, CROSS = np.linalg.inv(A), kernel_matrix(KERNEL, POINTS, TARGETS)


@pytest.fixture(params=[DenseCovariance, HierarchicalCovariance])
def covariance(request):
    return request.param(POINTS, KERNEL, NOISE, tuning.SOLVE_RTOL)


def test_the_number_of_points_chooses_the_implementation(large_from):
    large_from(399)
    assert type(covariance_of(POINTS, KERNEL, 0.1)) is HierarchicalCovariance
    assert type(covariance_of(POINTS[1:], KERNEL, 0.1)) is DenseCovariance


def test_products_and_solves(covariance):
    assert relative_error(covariance.multiply(B), (A - np.diag(NOISE)) @ B) < 1e-6
    assert relative_error(covariance.evaluate(B, TARGETS), CROSS.T @ B) < 1e-6
    assert relative_error(covariance.solve(B), INVERSE @ B) < 1e-5
    assert covariance.solve_with_residuals(B).residual < tuning.SOLVE_RTOL
    assert covariance.log_determinant(0) == pytest.approx(np.linalg.slogdet(A)[1], abs=0.5)


def test_conditional_variances(covariance):
    joint = kernel_matrix(KERNEL, TARGETS) - CROSS.T @ INVERSE @ CROSS
    np.testing.assert_allclose(
        covariance.evaluate_with_variances(B, TARGETS, Verifier())[1], joint.diagonal(), rtol=0.05
    )
    np.testing.assert_allclose(covariance.precisions(np.zeros(400)), INVERSE.diagonal(), rtol=0.05)
    for semidefinite in True, False:
        np.testing.assert_allclose(covariance.conditional_covariance(TARGETS, semidefinite), joint, atol=1e-5)


def test_gradient_terms_are_within_their_stated_errors(covariance):
    vector = Hyperparameters(KERNEL, ())
    derivatives = [ShiftedKernel(own, 0.5) for own in vector.derivatives(vector.given, covariance.compiled.frame)]
    terms = covariance.gradient_terms(derivatives, B, 0.0, seed=0)
    errors = np.linalg.norm(terms.trace_errors, axis=0)

    for k, step in enumerate(1e-5 * np.eye(len(derivatives))):
        above, below = (kernel_matrix(vector.kernel(vector.given + own), POINTS) for own in (step, -step))
        derivative = (above - below) / 2e-5 + 0.5 * np.eye(400)
        assert relative_error(terms.products[k], derivative @ B) < 1e-3
        assert terms.traces[k] == pytest.approx(np.vdot(INVERSE, derivative), abs=4 * errors[k] + 1e-4)
        assert errors[k] < 10

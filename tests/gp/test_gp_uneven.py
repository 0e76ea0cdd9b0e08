"""Estimates on very uneven data, at every target, against dense algebra."""

import numpy as np
import pytest
from dense_gp import Kriging, draw

import hsspipe as hp

COUNT = 3100  # just too many for a dense covariance


def layout(name):
    rng = np.random.default_rng(0)
    if name == "corner":
        return 0.4 * rng.random((COUNT, 2))
    if name == "towns":
        towns = np.repeat(rng.random((10, 2)), 300, axis=0)
        return np.vstack([rng.random((100, 2)), towns + 0.003 * rng.standard_normal(towns.shape)])
    if name == "lines":
        return np.column_stack([rng.random(COUNT), rng.integers(0, 5, COUNT) / 4])
    dimension = 3 if name == "clump in space" else 2
    return np.vstack([rng.random((300, dimension)), 0.5 + 0.02 * rng.standard_normal((COUNT - 300, dimension))])


def conditioned(name, kernel, noise):
    points = layout(name)
    dimension = points.shape[1]
    axes = [np.linspace(0, 1, 30 if dimension == 2 else 10)] * dimension
    targets = np.vstack([np.stack(np.meshgrid(*axes), -1).reshape(-1, dimension), points[-5:] + 1e-4])
    y = draw(kernel, noise, points)
    exact = Kriging(kernel, noise, points, np.ones((COUNT, 1)), y)
    model = hp.GaussianProcess(kernel, noise=noise, optimize=False).fit(points, y)
    return model, exact, targets, *exact.predict(targets, np.ones((len(targets), 1)))


FEW_PRECISE = np.where(np.arange(COUNT) < COUNT - 5, 1.0, 1e-7)


@pytest.mark.parametrize(
    "name, kernel, noise",
    [("corner", hp.Matern32(0.2), 1e-6), ("corner", hp.Gaussian(0.2), 1e-5), ("towns", hp.Matern52(0.3), FEW_PRECISE)],
    ids=["rough", "smooth", "a few precise points"],
)
def test_simulations_and_covariances_keep_the_smallest_variances(name, kernel, noise):
    model, _, targets, mean, joint = conditioned(name, kernel, noise)
    variances = joint.diagonal()
    order = np.argsort(variances)
    ratios = ((model.sample_y(targets, 150) - mean[:, None]) ** 2).mean(axis=1) / variances
    assert [ratios[own].mean() for own in (order[:5], order[:100], order)] == pytest.approx([1, 1, 1], abs=0.25)

    some = np.append(order[-60:], order[:3])
    errors = model.predict(targets[some], return_cov=True)[1] - joint[np.ix_(some, some)]
    assert np.abs(errors / np.sqrt(np.outer(variances[some], variances[some]))).max() < 2e-3


@pytest.mark.parametrize(
    "name, kernel, noise",
    [
        ("clump", hp.Matern32(0.2), 1e-6),
        ("towns", hp.Exponential(0.2), 1e-2),
        ("lines", hp.Gaussian(0.2), 1e-4),
        pytest.param("clump in space", hp.Matern32(0.2), 1e-6, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_deviations_are_within_five_percent_everywhere(name, kernel, noise):
    model, exact, targets, _, joint = conditioned(name, kernel, noise)
    np.testing.assert_allclose(model.predict(targets, return_std=True)[1], np.sqrt(joint.diagonal()), rtol=0.05)
    (mean, std), (exact_mean, exact_std) = model.leave_one_out(), exact.leave_one_out()
    np.testing.assert_allclose(std, exact_std, rtol=0.05)
    assert np.abs((mean - exact_mean) / exact_std).max() < 0.1


def test_huge_requests_are_refused_in_their_own_terms(rng):
    points = rng.random((50, 2))
    model = hp.GaussianProcess(hp.Matern32(2.0), noise=0.01, optimize=False).fit(points, points[:, 0])
    many = rng.random((10**6, 2))
    for words, request in [
        ("samples at 50 targets.*Lower n_samples", lambda: model.sample_y(points, 10**13)),
        ("samples at 1,000,000 targets", lambda: model.sample_y(many, 10**400)),
        ("joint covariance of 1,000,000 targets.*fewer targets", lambda: model.predict(many, return_cov=True)),
        ("dense matrix of 1,000,000 by 1,000,000.*h2matrix", lambda: hp.Matern32(1.0)(many)),
    ]:
        with pytest.raises(hp.InsufficientMemoryError, match=words):
            request()

"""What a Gaussian process's jobs take, on made-up data."""

import argparse
import timeit
import warnings
from typing import Any

import numpy as np
from common import describe_machine
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import hsspipe as hp
from hsspipe.progress import timed


def smooth(points: np.ndarray) -> np.ndarray:
    return np.sin(3 * points[:, 0]) * np.cos(2 * points[:, -1])


def grid(side: int, dimension: int) -> np.ndarray:
    return np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * dimension), axis=-1).reshape(-1, dimension)


def conditioned(kernel: Any, noise: float, count: int, dimension: int) -> Any:
    rng = np.random.default_rng(0)
    points = rng.random((count, dimension))
    values = smooth(points) + np.sqrt(noise) * rng.standard_normal(count)
    return hp.GaussianProcess(kernel, noise=noise, optimize=False, verbose=True).fit(points, values)


def least(job: Any, repeats: int) -> float:
    return min(timeit.repeat(job, number=1, repeat=repeats))


def matern() -> None:
    """A product, against that of the closed form with the same tolerance."""
    x = np.ones(40_000)
    for points in hp.gallery.ball(len(x), seed=0), 200 * np.random.default_rng(0).random((len(x), 2)):
        rivals = [hp.Matern52(10.0), *(hp.Matern(10.0, nu) for nu in (0.2, 1.0, 2.5, 10.0))]
        matrices = (hp.h2matrix(points, kernel, tol=1e-8) for kernel in rivals)
        closed, *others = (least(lambda A=A: A @ x, 5) for A in matrices)
        ratios = ", ".join(f"{seconds / closed:.2f}" for seconds in others)
        print(f"{points.shape[1]}D: Matern52 {closed:.3f} s; ν = 0.2, 1, 2.5 and 10 take {ratios} times that")


def one_target() -> None:
    for count in 20, 200, 1500:
        points, target = np.random.default_rng(0).random((count, 2)), np.full((1, 2), 0.5)
        ours: Any = hp.GaussianProcess(hp.Matern52(0.3), noise=1e-4, optimize=False)
        theirs = GaussianProcessRegressor(kernels.Matern(0.3, nu=2.5), alpha=1e-4, optimizer=None)
        models = [model.fit(points, smooth(points)) for model in (ours, theirs)]
        own, other = (least(lambda m=model, at=target: m.predict(at, return_std=True), 200) for model in models)
        print(f"One target from {count:,} points: {1e3 * own:.2f} ms, {own / other:.2f} times scikit-learn's")


def no_noise() -> None:
    points, targets = np.split(np.random.default_rng(0).random((3000, 2)), [2000])
    with warnings.catch_warnings(action="ignore", category=hp.AccuracyWarning):  # of its jitter
        model, seconds = timed(hp.GaussianProcess(hp.Gaussian(0.3), noise=0).fit, points, smooth(points))
    error = np.abs(model.predict(targets) - smooth(targets)).max()
    print(f"2,000 exact values: {seconds:.1f} s, off by {error:.1e} at most, with a jitter of {model.jitter_:.1e}")


def answers() -> None:
    model, fit = timed(conditioned, hp.Exponential(0.1), 0.01, 100_000, 2)
    print(f"100,000 points: {fit:.1f} s to condition", flush=True)
    print(f"  leave-one-out: {timed(model.leave_one_out)[1]:.1f} s", flush=True)
    print(f"  ten fields on a million cells: {timed(model.sample_y, grid(1000, 2), 10)[1]:.1f} s", flush=True)


def joint() -> None:
    model = conditioned(hp.Exponential(0.1), 0.01, 10_000, 2)
    print(
        f"The covariance of 2,025 targets from 10,000 points: {timed(model.predict, grid(45, 2), False, True)[1]:.1f} s"
    )


def volume() -> None:
    model, fit = timed(conditioned, hp.Matern32(0.3), 1e-8, 50_000, 3)
    cells = grid(100, 3)
    (mean, std), predict = timed(model.predict, cells, return_std=True)
    errors = np.abs(mean - smooth(cells))
    print(f"50,000 points in 3D: {fit:.0f} s, and {predict:.0f} s for a million means and standard deviations")
    print(f"  off by {errors.max():.1e} at most, and by {np.max(errors / std):.2f} standard deviations")


def main() -> None:
    jobs = {job.__name__: job for job in (matern, one_target, no_noise, joint, answers, volume)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", nargs="+", choices=list(jobs), default=list(jobs))
    options = parser.parse_args()
    describe_machine()
    for name in options.jobs:
        jobs[name]()


if __name__ == "__main__":
    main()

"""Kriging of the MODIS temperatures of Heaton et al. (2019), scored on their test cells. The file is not included.

Models see the training cells alone. Of the fitted ones, the last line names that with the best likelihood.
"""

import argparse
import csv
import gzip
import importlib
import sys
from pathlib import Path
from typing import Any

import numpy as np
from common import describe_machine, started
from scipy.stats import norm

import hsspipe as hp
from hsspipe.progress import timed

EXACT = 119490.48  # bᵀx with the fixed parameters, from an independent solve with the exact kernel
KERNELS = {
    "exponential": hp.Exponential(0.1),
    "two-scales": hp.Matern32([0.02, 0.02], angle=0) + hp.Exponential([0.5, 0.5], angle=0),
}


def read(path: Path) -> dict[str, np.ndarray]:
    """Longitude, latitude and temperature, by split."""
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as stream:
        rows = list(csv.DictReader(stream))
    return {
        split: np.array([[row["lon"], row["lat"], row["temp"]] for row in rows if row["split"] == split], float)
        for split in ("train", "test")
    }


def scores(error: np.ndarray, std: np.ndarray | None = None) -> str:
    found = {"MAE": np.abs(error), "RMSE": np.sqrt(np.mean(error**2))}
    if std is not None:
        z, q = error / std, norm.ppf(0.975)
        found["CRPS"] = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
        found["interval score"] = 2 * q * std + 40 * np.maximum(np.abs(error) - q * std, 0)
        found["coverage"] = np.abs(z) <= q
    return ", ".join(f"{name} {np.mean(values):.4f}" for name, values in found.items())


def fixed(train: np.ndarray, test: np.ndarray) -> None:
    b = train[:, 2] - train[:, 2].mean()
    A, matrix = timed(hp.h2matrix, train[:, :2], hp.Exponential(0.12, variance=5.57), shift=0.01)
    s, solve = timed(hp.solve, A, b, rtol=1e-7)
    field, evaluate = timed(A.evaluate, s.x, test[:, :2])
    print(f"fixed: H² {matrix:.1f} s, solve {solve:.1f} s in {s.iterations} iterations, evaluate {evaluate:.1f} s")
    print(f"  bᵀx {b @ s.x:.2f}, {scores(test[:, 2] - field - train[:, 2].mean())}", flush=True)
    error = abs(b @ s.x / EXACT - 1)
    if not error <= 1e-4:
        sys.exit(f"bᵀx differs from {EXACT} by {error:.1e} of it.")


def fitted(name: str, train: np.ndarray, test: np.ndarray) -> float:
    model: Any = hp.GaussianProcess(KERNELS[name], noise=0.1, trend="linear")
    _, fit = timed(model.fit, train[:, :2], train[:, 2])
    (mean, std), predict = timed(model.predict, test[:, :2], return_std=True)
    print(f"{name}: fit {fit:.1f} s, predict {predict:.1f} s, log-likelihood {model.log_marginal_likelihood():.1f}")
    print(f"  {model.kernel_!r}, noise {model.noise_:.3g}")
    print(f"  {scores(test[:, 2] - mean, np.sqrt(std**2 + model.noise_))}", flush=True)
    return model.log_marginal_likelihood()


def peer(train: np.ndarray, test: np.ndarray) -> None:
    """The exponential model in GPBoost, with Vecchia's approximation."""
    gpboost = importlib.import_module("gpboost")
    places, targets, values = map(np.ascontiguousarray, (train[:, :2], test[:, :2], train[:, 2]))  # it misreads views
    linear = [np.column_stack([np.ones(len(own)), own - places.mean(axis=0)]) for own in (places, targets)]
    options = {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": 20, "num_parallel_threads": 2}

    model, setup = timed(gpboost.GPModel, gp_coords=places, **options)
    _, fit = timed(model.fit, y=values, X=linear[0])
    found, predict = timed(model.predict, gp_coords_pred=targets, X_pred=linear[1], predict_var=True)
    likelihood = -model.get_current_neg_log_likelihood()
    print(f"GPBoost: fit {setup + fit:.1f} s, predict {predict:.1f} s, log-likelihood {likelihood:.1f}")
    print(f"  {scores(test[:, 2] - found['mu'], np.sqrt(found['var']))}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path, help="a CSV file with the columns lon, lat, temp and split")
    parser.add_argument("--models", nargs="*", choices=["fixed", *KERNELS], default=["fixed", *KERNELS])
    parser.add_argument("--workers", type=int, default=0, help="of a LocalCluster (default: local threads)")
    parser.add_argument("--gpboost", action="store_true", help="time that first, if it is installed")
    options = parser.parse_args()
    data = read(options.path)
    describe_machine()
    if options.gpboost:
        peer(**data)
    with started(options.workers):
        if "fixed" in options.models:
            fixed(**data)
        likelihoods = {name: fitted(name, **data) for name in options.models if name != "fixed"}
    if likelihoods:
        print(f"Chosen by likelihood: {max(likelihoods, key=likelihoods.__getitem__)}")


if __name__ == "__main__":
    main()

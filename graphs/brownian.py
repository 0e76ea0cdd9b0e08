"""Brownian dynamics of a periodic suspension, with hydrodynamic interactions.

Lengths are in radii, energies in kT, and times in radius² / D0, where D0 is a lone bead's diffusion coefficient. With
the RPY mobility M, a step is dx = M f dt + √(2 dt) B z, where B Bᵀ = M. M has no divergence, so there is no drift term.
Beads that overlap repel each other.

The short-time self-diffusion of N beads at the volume fraction φ is D / D0 = 1 − 1.7601 (φ/N)^(1/3) + φ/N (Hasimoto,
1959). RPY has no stresslets, and so lacks the further −1.83 φ of hard spheres.
"""

import argparse
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
from launch import new_parser, started
from matplotlib.figure import Figure
from scipy.spatial import KDTree

import hsspipe as hp

STIFFNESS = 0.25  # a step undoes about this share of an overlap
MOST_FRACTION = 0.3  # that beads reach when they are dropped in at random
SWEEP = (0.05, 8), (0.2, 8), (0.05, 64), (0.2, 64), (0.1, 512)  # volume fractions, and beads
SWEEP_MOVES = 24_000  # beads times steps, in each of those


def edge_for(count: int, fraction: float) -> float:
    return float(np.cbrt(count * 4 * np.pi / (3 * fraction)))


def expected_diffusion(count: int, fraction: float) -> float:
    return float(1 - 1.760119 * np.cbrt(fraction / count) + fraction / count)


def overlaps(beads: np.ndarray, edge: float) -> np.ndarray:
    inside = beads % edge % edge  # the first may round up to the edge
    return KDTree(inside, boxsize=edge).query_pairs(2.0, output_type="ndarray")


def dropped_in(count: int, edge: float, rng: np.random.Generator) -> np.ndarray:
    """A new bead that overlaps an earlier one is taken out again."""
    beads = np.empty((0, 3))
    while len(beads) < count:
        beads = np.vstack([beads, rng.uniform(0, edge, (count // 4 + 1, 3))])
        beads = np.delete(beads, overlaps(beads, edge).max(axis=1, initial=0), axis=0)
    return beads[:count]


def repulsion(beads: np.ndarray, edge: float, step: float) -> np.ndarray:
    first, second = overlaps(beads, edge).T
    offsets = beads[first] - beads[second]
    offsets -= edge * np.round(offsets / edge)
    distances = np.linalg.norm(offsets, axis=1, keepdims=True)
    pushes = STIFFNESS / step * (2 - distances) * offsets / distances

    forces = np.zeros_like(beads)
    np.add.at(forces, first, pushes)
    np.subtract.at(forces, second, pushes)
    return forces


def moves(beads: np.ndarray, edge: float, step: float, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The positions after each step. They are not wrapped into the box."""
    kernel = hp.RPY(1.0, box=edge)
    mobility = None
    while True:
        mobility = hp.h2matrix(beads, kernel, tol=1e-5, previous=mobility)  # which keeps its preconditioner
        drift = mobility @ repulsion(beads, edge, step).ravel()
        kicks = hp.sqrt_multiply(mobility, rng.standard_normal(beads.size), rtol=1e-3)
        beads = beads + (step * drift + np.sqrt(2 * step) * kicks).reshape(-1, 3)
        yield beads


def write_frame(stream: TextIO, beads: np.ndarray, edge: float, moment: float) -> None:
    """As extended XYZ."""
    lattice = " ".join(f"{length:.12g}" for length in (edge * np.eye(3)).ravel())
    properties = "species:S:1:pos:R:3:radius:R:1"
    stream.write(f'{len(beads)}\nLattice="{lattice}" Properties={properties} pbc="T T T" Time={moment:.9g}\n')
    np.savetxt(stream, beads, fmt="C %.7f %.7f %.7f 1")
    stream.flush()


def simulate(count: int, fraction: float, steps: int, options: argparse.Namespace, path: Path | None) -> np.ndarray:
    """All frames, which also go to ``path`` as they come."""
    rng = np.random.default_rng(options.seed)
    edge = edge_for(count, fraction)
    frames = [dropped_in(count, edge, rng)]
    later = moves(frames[0], edge, options.step, rng)
    with open(path or os.devnull, "w") as stream:
        write_frame(stream, frames[0], edge, 0.0)
        for number in range(1, steps + 1):
            frames.append(next(later))
            write_frame(stream, frames[-1], edge, number * options.step)
    return np.array(frames)


def diffusion(frames: np.ndarray, step: float) -> tuple[float, float]:
    """From single steps, with its standard error."""
    by_step = (np.diff(frames, axis=0) ** 2).sum(axis=2).mean(axis=1) / (6 * step)
    return float(by_step.mean()), float(by_step.std(ddof=1) / np.sqrt(len(by_step)))


def draw(path: Path, frames: np.ndarray, step: float, fraction: float) -> None:
    lags = np.arange(len(frames) // 2 + 1)
    squares = [((frames[lag:] - frames[: len(frames) - lag]) ** 2).sum(axis=2).mean() for lag in lags]
    times, count = step * lags, frames.shape[1]

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(times, 6 * times, ":", color="grey", label="a lone bead")
    axes.plot(times, 6 * times * expected_diffusion(count, fraction), label="short times in this box")
    axes.plot(times, squares, "ko", markersize=4, label="simulation")
    axes.set(xlabel="Time, in radius² / D₀", ylabel="Mean squared displacement, in radii²")
    axes.set_title(f"{count:,} beads at a volume fraction of {fraction:g}")
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = new_parser(__doc__)
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--size", type=int, default=500, help="beads (default: 500)")
    parser.add_argument("--fraction", type=float, default=0.1, help="of the volume (default: 0.1)")
    parser.add_argument("--steps", type=int, default=60, help="default: 60")
    parser.add_argument("--step", type=float, default=1e-3, help="its time (default: 0.001)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trajectory", type=Path, default=Path("brownian.xyz"), help="default: brownian.xyz")
    parser.add_argument("--output", type=Path, default=Path("brownian.png"), help="default: brownian.png")
    parser.add_argument("--sweep", action="store_true", help="only measure the diffusion, in several suspensions")
    with started(parser) as options:
        if not 0 < options.fraction <= MOST_FRACTION or options.size < 1 or options.steps < 2 or options.step <= 0:
            parser.error(f"it needs a bead, two steps of positive time, and a fraction up to {MOST_FRACTION}")
        if not (options.output.parent.is_dir() and options.trajectory.parent.is_dir()):
            parser.error("the folders of --output and --trajectory must exist")
        runs = [(options.fraction, options.size, options.steps)]
        if options.sweep:
            runs = [(fraction, count, SWEEP_MOVES // count) for fraction, count in SWEEP]

        print("| Volume fraction | Beads | Box, in radii | D / D0 | Expected | Seconds a step |\n" + 6 * "|---" + "|")
        for fraction, count, steps in runs:
            start = time.perf_counter()
            frames = simulate(count, fraction, steps, options, None if options.sweep else options.trajectory)
            seconds = (time.perf_counter() - start) / steps
            found, error = diffusion(frames, options.step)
            print(
                f"| {fraction:g} | {count:,} | {edge_for(count, fraction):.1f} | {found:.3f} ± {error:.3f} "
                f"| {expected_diffusion(count, fraction):.3f} | {seconds:.2f} |",
                flush=True,
            )
    if not options.sweep:
        draw(options.output, frames, options.step, options.fraction)


if __name__ == "__main__":
    main()

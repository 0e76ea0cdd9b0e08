"""Estimates of quadratic forms bᵀ A⁻¹ b for localised vectors b, from a small *design* that stands for all the data.

A design is a set of cells that together hold every point. The cells near b are split first. Each further round splits
the cells whose two halves would change an estimate most, until no split is worth much. The design thus becomes fine
along the rim of a gap in the data, and stays coarse where it only has to average out noise.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from hsspipe.arrays import Floats, Ints, column_dots
from hsspipe.gp import tuning
from hsspipe.gp.local.cells import Cells
from hsspipe.gp.local.targets import Located
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.linalg.blas import solve_lower
from hsspipe.linalg.cholesky import factorize, solved

_ROUNDING = 4e-16  # A Cholesky factor has this much error for each of its rows, relative to the diagonal.


class Effort(NamedTuple):
    """When to stop refining a design."""

    error: float  # the relative change in an estimate that is not worth a split
    cells: int  # the size at which to stop in any case


def usual_effort() -> Effort:
    """Return the effort of a first estimate."""
    return Effort(tuning.DESIGN_ERROR, tuning.DESIGN_CELLS)


class Estimates(NamedTuple):
    """The estimates for one group, and the number of cells in the design that gave them."""

    values: Floats
    cells: int


class _Design:
    """Some cells as observations, with the Cholesky factor L of their covariance."""

    def __init__(self, kernel: CompiledKernel, cells: Cells, nodes: Ints) -> None:
        self.kernel, self.nodes, self.centres = kernel, nodes, cells.centres[nodes]
        self.prior_variance = float(kernel.diagonal(self.centres[:1])[0])
        self.nugget = _ROUNDING * len(nodes) * self.prior_variance
        self.lower = factorize(kernel.shifted_block(self.centres, np.maximum(cells.noise[nodes], self.nugget)))


class _Variances(NamedTuple):
    """The forms with b = K(points, target), which give the variance of the field at each target."""

    targets: Floats

    def estimate(self, design: _Design) -> tuple[Floats, Floats, Floats]:
        """Return L⁻¹ b, the estimates, and the sizes against which their errors are measured."""
        whitened = solved(design.lower, design.kernel.block(design.centres, self.targets))
        variances = np.maximum(design.prior_variance - column_dots(whitened, whitened), 0.0)
        return whitened, variances, variances + tuning.RESOLVED_NUGGETS * design.nugget

    def difference(self, kernel: CompiledKernel, first: Floats, second: Floats) -> Floats | float:
        """Return b at the first half of each cell minus b at the second, with shape (forms, cells)."""
        return kernel.block(self.targets, first) - kernel.block(self.targets, second)


class _Precisions(NamedTuple):
    """The forms with unit vectors b, which give the diagonal of A⁻¹ at the first few cells of the design."""

    points: int

    def estimate(self, design: _Design) -> tuple[Floats, Floats, Floats]:
        whitened = solved(design.lower, np.eye(len(design.nodes), self.points))
        precisions = column_dots(whitened, whitened)
        return whitened, precisions, precisions

    def difference(self, kernel: CompiledKernel, first: Floats, second: Floats) -> Floats | float:
        return 0.0


_Forms = _Variances | _Precisions


def _split_near(cells: Cells, nodes: Ints, targets: Floats, clearance: float) -> Ints:
    """Split, from the largest down, the cells whose centre is within ``clearance`` half diagonals of a target."""
    settled, count = [], len(nodes)
    while len(nodes) and count < tuning.INITIAL_CELLS:
        distances = cdist(cells.centres[nodes], targets).min(axis=1)
        sizes = np.where(clearance * cells.half_diagonals[nodes] > distances, cells.half_diagonals[nodes], 0.0)
        largest_first = nodes[np.argsort(-sizes, kind="stable")]
        splits = min(int(np.count_nonzero(sizes)), tuning.INITIAL_CELLS - count)

        settled.append(largest_first[splits:])
        nodes = cells.children(largest_first[:splits])
        count += splits
    return np.concatenate([*settled, nodes])


def _graded(cells: Cells, nodes: Ints, targets: Floats) -> Ints:
    """Split until no cell is much larger than its distance from the nearest target.

    Cells that may hold a target's neighbours are split first, at every scale, because the budget may run out.
    """
    nodes = _split_near(cells, nodes, targets, clearance=1.0)
    stride = math.ceil(len(targets) / tuning.INITIAL_TARGETS)
    return _split_near(cells, nodes, targets[::stride], clearance=2.0)


def _gains(cells: Cells, design: _Design, splittable: Ints, forms: _Forms, whitened: Floats) -> Floats:
    """Estimate how much splitting each cell would raise each form, with shape (forms, splittable cells).

    ``whitened`` is L⁻¹ b, and is overwritten.
    """
    kernel, left = design.kernel, cells.left[design.nodes[splittable]]
    first, second = cells.centres[left], cells.centres[left + 1]

    # A split adds the difference between the two halves as a new observation.
    explained = kernel.block(design.centres, first) - kernel.block(design.centres, second)
    solve_lower(design.lower, False, explained)

    # These are its variance and its covariance with each form, given the design.
    between_halves = kernel.block(np.zeros((1, 3)), first - second)[0]
    variance = np.maximum(2 * (design.prior_variance - between_halves) - column_dots(explained, explained), 0.0)
    covariance = forms.difference(kernel, first, second) - whitened.T @ explained
    noise = cells.noise[left] + cells.noise[left + 1] + design.nugget
    from_observation = covariance**2 / (variance + noise)

    # A split also averages out some of the roughness within the cell, which its centroid has in full.
    solve_lower(design.lower, True, whitened)
    kriging_weights = whitened[splittable].T
    return from_observation + kriging_weights**2 * variance / 4


def _refined(
    kernel: CompiledKernel, cells: Cells, nodes: Ints, forms: _Forms, effort: Effort
) -> tuple[_Design, Floats]:
    """Split cells until the estimates have settled and little is left to gain. Return the design and the estimates."""
    previous: Floats | float = np.inf
    while True:
        design = _Design(kernel, cells, nodes)
        whitened, estimates, sizes = forms.estimate(design)
        splittable = np.flatnonzero(cells.half_diagonals[nodes] > 0)
        if not len(splittable) or len(nodes) >= effort.cells:
            return design, estimates

        gains = _gains(cells, design, splittable, forms, whitened) / sizes[:, None]
        has_settled = (np.abs(previous - estimates) < effort.error * sizes).all()
        if has_settled and gains.sum(axis=1).max() < 2 * effort.error:
            return design, estimates

        best_first = splittable[np.argsort(-gains.max(axis=0), kind="stable")]
        chosen = best_first[: len(nodes) // tuning.CELLS_PER_SPLIT + tuning.EXTRA_SPLITS]
        nodes = np.concatenate([np.delete(nodes, chosen), cells.children(nodes[chosen])])
        previous = estimates


def variances(kernel: CompiledKernel, effort: Effort, group_points: int, cells: Cells, group: Located) -> Estimates:
    """Estimate the variance of the field at a group of targets, from a design that is refined for its guides."""
    order, guides = group.guides_first(group_points)
    targets = group.targets[order]
    nodes = _graded(cells, np.array([0]), targets[:guides])
    design, at_guides = _refined(kernel, cells, nodes, _Variances(targets[:guides]), effort)
    size = tuning.DESIGN_TARGET_BLOCK
    others = [_Variances(targets[k : k + size]).estimate(design)[1] for k in range(guides, len(targets), size)]

    values = np.empty(len(order))
    values[order] = np.concatenate([at_guides, *others])
    return Estimates(values, len(design.nodes))


def precisions(kernel: CompiledKernel, effort: Effort, cells: Cells, node: int) -> Estimates:
    """Estimate the diagonal of A⁻¹ at the points of one node."""
    leaves = cells.leaves[cells.start[node] : cells.stop[node]]
    nodes = np.concatenate([leaves, _graded(cells, cells.complement(node), cells.centres[leaves])])
    design, values = _refined(kernel, cells, nodes, _Precisions(len(leaves)), effort)
    return Estimates(values, len(design.nodes))

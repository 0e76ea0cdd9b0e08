"""The products Y⁽ᵏ⁾ = (A − diag(A_ii)) Ω of all levels k, in one pass over the H² blocks.

A block counts toward a node's Y exactly when its two sides meet above that node. So each block is multiplied
once and the products are sorted by the depth at which it meets. They stay on the skeletons: the
factorization needs only Φ_i Y_i, which it gets through Φ_i U_i^H² without expanding Y to the points.
"""

from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, starts_of
from hsspipe.kernels.loops.formula import Formula
from hsspipe.kernels.loops.products import ONE_WAY, block_table, multiply_blocks
from hsspipe.numerics.h2.patch import Patch
from hsspipe.numerics.h2.product import down, with_halo
from hsspipe.numerics.hss.targets import Targets
from hsspipe.numerics.record import Record
from hsspipe.numerics.tree.blocks import MEET, OTHER, OWN
from hsspipe.numerics.tree.boxes import Tree
from hsspipe.numerics.tree.parts import Part


@dataclass(eq=False)
class Job(Record):
    """What all the tasks of a pass share."""

    kernel: Formula
    tree: Tree
    targets: Targets
    single: bool = False  # round the factors at once


@dataclass(eq=False)
class Sketch(Record):
    """Indexing by a child part's number gives the far field that it inherits."""

    total: Floats  # (own slots, width) at each site, the product with everything that it or an ancestor meets
    by_meet: dict[int, dict[int, Floats]]  # by site and depth: the product with its own blocks that meet there
    inputs: dict[int, slice]

    def __getitem__(self, child: int) -> Floats:
        return self.total[self.inputs[child]]


def random_rows(job: Job, part: Part) -> Floats:
    """A chunk's rows of Ω. Each leaf has its own stream, so the chunking does not matter."""
    tree, components, width = job.tree, job.kernel.components, int(job.targets.reach[-1])
    columns = [
        np.random.default_rng([job.targets.goal.seed, leaf]).standard_normal(
            (width, components * (tree.stop[leaf] - tree.start[leaf]))
        )
        for leaf in part.nodes
        if tree.is_leaf(leaf)
    ]
    return np.concatenate(columns, axis=1).T


def sketch_part(
    job: Job,
    part: Part,
    patch: Patch,
    weights: dict[int, Floats],
    inherited: Floats | None,
    inputs: dict[int, slice],
) -> Sketch:
    """Multiply all the blocks of the part's sites by Ω, whose ``weights`` come from the H² way up."""
    kernel, tree, targets = job.kernel, job.tree, job.targets
    x = with_halo(part, patch, weights)
    total = np.zeros((len(weights[part.number]), targets.reach[list(part.roots)].max()))
    by_meet: dict[int, dict[int, Floats]] = {}
    for meet in np.unique(patch.blocks[:, MEET]).tolist():
        here = patch.blocks[:, MEET] == meet
        own, other = patch.blocks[here, OWN], patch.blocks[here, OTHER]
        sites = np.unique(own)
        width = targets.reach[tree.ancestors_at(sites // 2, meet + 1)].max()
        if not width:
            continue
        starts, counts = patch.slots(sites)
        places = starts_of(counts)
        inside = patch.neighbours[here] == part.number
        once = ~inside | (own < other)
        own, other, inside = own[once], other[once], inside[once]
        back = np.where(inside, places[np.searchsorted(sites, other)], ONE_WAY)
        table = block_table(*patch.slots(own), places[np.searchsorted(sites, own)], *patch.slots(other), back)
        y = np.zeros((places[-1], width))
        multiply_blocks(kernel, patch.coordinates, table, x, y)
        for site, start, count, place in zip(sites.tolist(), starts, counts, places, strict=False):
            product = y[place : place + count]
            total[start : start + count, :width] += product[:, : total.shape[1]]
            if meet < tree.depth[site // 2] - 1:  # else no ancestor has a use for it
                by_meet.setdefault(site, {})[meet] = product
    if inherited is not None:
        inherited = inherited[:, : total.shape[1]]
    return Sketch(down(part, patch, {part.number: total}, inherited), by_meet, inputs)

"""The products Y⁽ᵏ⁾ = (A − diag(A_ii)) Ω of all levels k, in one pass over the H² blocks.

This is the first line of ``alg:spdhss_h2``, and steps 1 and 2 of ``alg:matvei_random`` for all nodes at once.

The two sides of a block *meet* at their lowest common ancestor, and the block counts toward a node's Y exactly when
that is above the node. So each block is multiplied once, and its product is filed by that depth. The products stay
on the skeletons, since the factorization needs only Φ_i Y_i, which it gets through Φ_i U_i^H² without expanding Y
to the points.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hsspipe.arrays import Flags, Floats, Ints, starts_of
from hsspipe.geometry.chunks import Part
from hsspipe.geometry.tree import Tree
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.kernels.products import ONE_WAY, block_table, multiply_blocks
from hsspipe.matrices.h2.numerics.blocks import MEET, OTHER, OWN, are_high, points_site
from hsspipe.matrices.h2.numerics.coarse import Mode
from hsspipe.matrices.h2.numerics.patch import Connectivity, Patch
from hsspipe.matrices.h2.numerics.product import ABOVE, down, with_halo
from hsspipe.preconditioners.spdhss.numerics.passes import Pass
from hsspipe.record import Record


@dataclass(eq=False)
class PassSetup(Record):
    """What all the tasks of a pass share."""

    kernel: CompiledKernel
    tree: Tree
    this_pass: Pass
    single: bool = False  # whether the factors are rounded to float32 as they are made
    mode: Mode = Mode.FULL  # of the H² product, which gives the blocks off the diagonal


def multiply_by_kind(
    setup: PassSetup, coordinates: Floats, blocks: Ints, table: list[Ints], x: Floats, y: Floats
) -> None:
    """Add the products of ``blocks`` with ``x`` to ``y``, each in the precision that the setup's mode gives it.

    ``table`` has the arguments of ``block_table`` for the blocks.
    """
    if setup.mode is not Mode.MIXED:
        multiply_blocks(setup.kernel, coordinates, block_table(*table), x, y, single=setup.mode.is_coarse)
        return
    is_high = are_high(setup.tree.leaves, blocks)
    for chosen, single in (is_high, False), (~is_high, True):
        if chosen.any():
            multiply_blocks(
                setup.kernel, coordinates, block_table(*(column[chosen] for column in table)), x, y, single=single
            )


@dataclass(eq=False)
class Sketch(Record):
    """A part's products with Ω. Indexing by a child part's number gives the far field that the child inherits."""

    total: Floats  # (own slots, width) at each site, the product with everything that it or an ancestor meets
    by_meet: dict[int, dict[int, Floats]]  # by site and depth: the product with its own blocks that meet there
    inputs: dict[int, slice]  # the slots of each child part's roots

    def __getitem__(self, child: int) -> Floats:
        return self.total[self.inputs[child]]


def random_rows(setup: PassSetup, part: Part) -> Floats:
    """Return a chunk's rows of Ω. Each leaf has its own random stream, so the chunking does not matter."""
    tree = setup.tree
    width = int(setup.this_pass.max_widths[tree.root])

    omega = np.empty((setup.kernel.components * (part.points.stop - part.points.start), width))
    for node in part.nodes:
        if tree.is_leaf(node):
            start, stop = setup.kernel.components * (np.array([tree.start[node], tree.stop[node]]) - part.points.start)
            rng = np.random.default_rng([setup.this_pass.options.seed, node])
            omega[start:stop] = rng.standard_normal((width, stop - start)).T
    return omega


@dataclass(eq=False)
class WeightsBorder(Record):
    """The weights of Ω that other parts need, each only once. Indexing by a recipient gives its rows."""

    values: Floats
    slots: Ints  # of those values, recipient by recipient
    runs: dict[int, slice]

    def __getitem__(self, recipient: int) -> Floats:
        return self.values.take(self.slots[self.runs[recipient]], axis=0)


def weights_border(setup: PassSetup, patch: Patch, weights: Floats, recipients: list[int]) -> WeightsBorder:
    """Return what some neighbours, or the part ``ABOVE``, need of a part's ``weights``."""
    exports = patch.connectivity(setup.mode.is_coarse).exports
    wanted = [patch.root_slots if other == ABOVE else exports.slots[exports.runs[other]] for other in recipients]
    sent, slots = np.unique(np.concatenate(wanted), return_inverse=True)
    runs = [slice(*ends) for ends in pairwise(starts_of(map(len, wanted)).tolist())]
    return WeightsBorder(weights.take(sent, axis=0), slots.astype(np.int32), dict(zip(recipients, runs, strict=True)))


def _products_by_site(
    setup: PassSetup, part: Part, connectivity: Connectivity, chosen: Flags, omega: Floats, width: int
) -> dict[int, Floats]:
    """Return the sum of the ``chosen`` blocks' products with Ω at each of their sites, as (slots, width) arrays."""
    own = connectivity.blocks[chosen, OWN]
    other = connectivity.blocks[chosen, OTHER]
    sites = np.unique(own)
    _, counts = connectivity.slots(sites)
    offsets = starts_of(counts)  # of the sites in y

    # A block within the part is listed from both sides. It is evaluated once, for both directions.
    is_inner = connectivity.neighbours[chosen] == part.number
    once = ~is_inner | (own < other)
    own, other, is_inner = own[once], other[once], is_inner[once]

    own_offsets = offsets[np.searchsorted(sites, own)]
    other_offsets = np.where(is_inner, offsets[np.searchsorted(sites, other)], ONE_WAY)
    table = [*connectivity.slots(own), own_offsets, *connectivity.slots(other), other_offsets]

    y = np.zeros((offsets[-1], width))
    multiply_by_kind(setup, connectivity.coordinates, connectivity.blocks[chosen][once], table, omega, y)
    return {site: y[offsets[k] : offsets[k + 1]] for k, site in enumerate(sites.tolist())}


def sketch_part(
    setup: PassSetup,
    part: Part,
    patch: Patch,
    weights: dict[int, Floats],
    inherited: Floats | None,
    inputs: dict[int, slice],
) -> Sketch:
    """Multiply all the blocks of a part's sites by Ω, whose ``weights`` come from the upward H² sweep."""
    tree = setup.tree
    max_widths = setup.this_pass.max_widths
    connectivity = patch.connectivity(setup.mode.is_coarse)
    omega = with_halo(part, connectivity, weights)  # (own and halo slots, width)
    total_width = max_widths[list(part.roots)].max()
    total = np.zeros((len(weights[part.number]), total_width))
    by_meet: dict[int, dict[int, Floats]] = {}

    # Multiply the blocks that meet at one depth at a time, with only as many vectors as the nodes below it need.
    for meet in np.unique(connectivity.blocks[:, MEET]).tolist():
        meets_here = connectivity.blocks[:, MEET] == meet
        nodes = np.unique(connectivity.blocks[meets_here, OWN]) // 2
        width = max_widths[tree.ancestors_at(nodes, meet + 1)].max()
        if not width:
            continue

        products = _products_by_site(setup, part, connectivity, meets_here, omega, width)
        for site, product in products.items():
            start, count = connectivity.own_sites[site - points_site(part.nodes.start)]
            total[start : start + count, :width] += product[:, :total_width]
            if meet < tree.depth[site // 2] - 1:  # Otherwise no ancestor needs it.
                by_meet.setdefault(site, {})[meet] = product

    # Go down the tree, so that each site also has the far field of its ancestors.
    if inherited is not None:
        inherited = inherited[:, :total_width]
    total = down(part, patch, {part.number: total}, inherited, setup.mode.is_coarse)
    return Sketch(total, by_meet, inputs)

"""A dense factor for each region, in place of one for all the landmarks.

u = G x has the covariance B = I + H K Hᵀ, which one dense factor inverts exactly. Here each region's rows are instead
conditioned on its border alone, as a group is on its neighbours. With K on the landmarks that either side touches,

    K⁻¹ + H_borderᵀ H_border = R Rᵀ  and  R Rᵀ + H_ownᵀ H_own = L Lᵀ

are the landmarks' precision before and after the region's own rows. With z = Hᵀ u on each side, the rows

    v = u_own − H_own (L + R)⁻ᵀ (L⁻¹ (z_own + z_border) + R⁻¹ z_border)

are uncorrelated and of unit variance. A border lies in earlier regions, so v = W u has a block triangular W with
det W = ∏ det R / det L. Then M⁻¹ = F Fᵀ, for F = Gᵀ Wᵀ, is SPD. The cost is linear in the number of regions.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hsspipe.arrays import Floats, Ints, starts_of, usable
from hsspipe.kernels.compiled import CompiledKernel
from hsspipe.linalg.cholesky import apply_triangle, factorize, pack, unpack
from hsspipe.preconditioners.form import Form
from hsspipe.preconditioners.fsai.numerics.blocks import add_lower
from hsspipe.preconditioners.fsai.numerics.landmarks import diagonal_logdet, invert_landmarks
from hsspipe.preconditioners.fsai.numerics.links import BORDER, OWN, Gram, Shares
from hsspipe.preconditioners.fsai.numerics.rows import Outline
from hsspipe.record import Record, SizedDict


def _solved(packed: Floats, x: Floats, *, transpose: bool = False) -> Floats:
    """Return the solution of a system with a packed lower triangle, or with its transpose."""
    result = x.copy()
    apply_triangle(packed, True, transpose, result)
    return result


def _weights(form: Form, after: Floats, before: Floats, own: Floats, border: Floats) -> tuple[Floats, Floats]:
    """Return the w on each side for which u − Σ H w is Wᵀ W u, Wᵀ u or W u, according to the form.

    ``after`` is L, ``before`` is R, and ``own`` and ``border`` are z on the two sides.
    """
    if form is Form.FACTOR:
        y = _solved(after + before, own)
        w = _solved(after, y, transpose=True)
        return w, w + _solved(before, y, transpose=True)

    from_both = _solved(after, own + border)
    from_border = _solved(before, border)
    if form is Form.FACTOR_TRANSPOSE:
        w = _solved(after + before, from_both + from_border, transpose=True)
        return w, np.zeros_like(w)

    w = _solved(after, from_both, transpose=True)
    return w, w - _solved(before, from_border, transpose=True)


@dataclass(eq=False)
class RegionFactors(Record):
    """The factors L and R of all the regions that have the same owner."""

    regions: Ints
    column_starts: Ints  # (regions + 1,)
    column_lists: Ints  # each region's landmark rows, in rising order
    after: Floats  # each L, packed by rows
    before: Floats  # each R
    logdets: Floats  # (regions,) log det L Lᵀ − log det R Rᵀ

    def outline(self) -> Outline:
        return Outline.of(np.diff(self.column_starts))

    def logdet(self) -> float:
        """Return these regions' share of log det M."""
        return float(self.logdets.sum())

    def solve(self, form: Form, shares: dict[int, Shares]) -> SizedDict:
        """Given each chunk's share of z on some sides, return w on the same rows of the same sides, by chunk."""
        by_region = defaultdict(list)
        for chunk, sides in shares.items():
            for side, (columns, share) in sides.items():
                by_region[side // 2].append((chunk, side, columns, share))

        starts = _triangle_starts(np.diff(self.column_starts))
        answers = SizedDict({chunk: {} for chunk in shares})
        for k, region in enumerate(self.regions.tolist()):
            known = self.column_lists[self.column_starts[k] : self.column_starts[k + 1]]
            *_, any_share = by_region[region][0]
            z = np.zeros((2, len(known), any_share.shape[1]))
            positions = [known.searchsorted(columns) for _, _, columns, _ in by_region[region]]
            for (_, side, _, share), own in zip(by_region[region], positions, strict=True):
                z[side % 2][own] += share

            packed = slice(starts[k], starts[k + 1])
            w = _weights(form, self.after[packed], self.before[packed], z[OWN], z[BORDER])
            for (chunk, side, _, _), own in zip(by_region[region], positions, strict=True):
                answers[chunk][side] = w[side % 2].take(own, axis=0)
        return answers


def _triangle_starts(sizes: Ints) -> Ints:
    """Return the offsets of packed triangles of these sizes, with their total at the end."""
    return starts_of(sizes * (sizes + 1) // 2)


def _factor_region(
    kernel: CompiledKernel, shift: float, columns: Ints, own: list[Gram], border: list[Gram]
) -> tuple[Floats, Floats]:
    """Return L and R for a region whose landmark rows are ``columns``."""
    row_points = np.empty((len(columns), 3 + kernel.attribute_count))
    for share in own + border:
        row_points[np.searchsorted(columns, share.columns)] = share.points
    points = row_points[:: kernel.components]
    precision = unpack(invert_landmarks(kernel, points, shift)["inverse"], len(columns))

    for share in border:
        add_lower(usable(share.lower), np.searchsorted(columns, share.columns), precision)
    before = factorize(precision.copy())

    for share in own:
        add_lower(usable(share.lower), np.searchsorted(columns, share.columns), precision)
    return factorize(precision), before


def build_regions(kernel: CompiledKernel, shift: float, grams: list[dict[int, Gram]]) -> RegionFactors:
    """Factor one owner's regions, given the landmarks' ``shift`` and each chunk's shares of Hᵀ H by side."""
    by_side = defaultdict(list)
    for sides in grams:
        for side, share in sides.items():
            by_side[side].append(share)
    regions = sorted({side // 2 for side in by_side})

    columns = []
    for region in regions:
        shares = by_side[2 * region + OWN] + by_side[2 * region + BORDER]
        columns.append(np.unique(np.concatenate([share.columns for share in shares])))
    sizes = np.array([len(own) for own in columns])

    starts = _triangle_starts(sizes)
    afters = np.empty(starts[-1])
    befores = np.empty(starts[-1])
    logdets = np.empty(len(regions))
    for k, region in enumerate(regions):
        own, border = by_side[2 * region + OWN], by_side[2 * region + BORDER]
        after, before = _factor_region(kernel, shift, columns[k], own, border)
        afters[starts[k] : starts[k + 1]] = pack(after)
        befores[starts[k] : starts[k + 1]] = pack(before)
        logdets[k] = diagonal_logdet(after) - diagonal_logdet(before)
    return RegionFactors(np.array(regions), starts_of(sizes), np.concatenate(columns), afters, befores, logdets)

"""Conditional simulation: the mean, plus the error that kriging makes on a field drawn from the prior.

That field is K(·, S) w for a set of *support* points S, where w is drawn with the covariance (K(S, S) + δ I)⁻¹. The
field has the prior's covariance, minus what observations on S with the nugget δ would leave unknown. S and δ are chosen
so that this missing part is a small fraction of the posterior variance. For a rough kernel, S holds all the points and
targets. For a smooth kernel it holds only a few, which keeps its matrix well enough conditioned to solve.
"""

import math

import numpy as np

from hsspipe.arrays import Floats, Ints
from hsspipe.geometry.kdtree import build_kdtree, elimination_order, maximin, nearest
from hsspipe.gp import tuning
from hsspipe.gp.covariance import covariance_of, is_dense
from hsspipe.gp.covariance.hierarchical import semidefinite_root
from hsspipe.gp.covariance.interface import Covariance
from hsspipe.gp.local.designs import Effort
from hsspipe.gp.observations import Sites
from hsspipe.gp.posterior import Posterior
from hsspipe.gp.reporting import warn
from hsspipe.preconditioners.fsai.numerics.probes import variance_left
from hsspipe.progress import reported_slices
from hsspipe.runtime.memory import require_own_memory

Random = np.random.Generator | np.random.RandomState


def _support(covariance: Covariance, points: Floats, nugget: float) -> Ints:
    """Return the indices of the fewest evenly spaced points that leave little enough variance in their widest gaps."""
    most = len(points) // tuning.MIN_SUPPORT_THINNING
    if is_dense(len(points)) or most <= tuning.MIN_SUPPORT_POINTS:
        return np.arange(len(points))
    kernel = covariance.compiled
    kdtree, numbers = build_kdtree(covariance.compiled.frame.pack(points))
    elimination = elimination_order(kdtree, maximin(kdtree, most + tuning.PROBED_GAPS))
    order = np.argsort(elimination.steps, kind="stable")

    count = tuning.MIN_SUPPORT_POINTS
    while count <= most:
        gaps = kdtree.points[order[count : count + tuning.PROBED_GAPS]]
        neighbours = kdtree.points[nearest(kdtree, elimination, gaps, np.full(len(gaps), count), tuning.GAP_NEIGHBOURS)]
        missing = max(variance_left(kernel, gap, near, nugget) for gap, near in zip(gaps, neighbours, strict=True))
        if missing <= nugget / tuning.NUGGET_SHARE:
            return np.sort(numbers[order[:count]])
        count = int(count * tuning.SUPPORT_GROWTH)
    return np.arange(len(points))


def _coarse_variances(covariance: Covariance, targets: Floats, zero: float) -> Floats:
    """Estimate the conditional variances from unrefined designs, and improve only the smallest above ``zero``."""
    variances = covariance.local_variances(targets, Effort(error=1.0, cells=0))
    positive = np.flatnonzero(variances > zero)
    smallest = positive[np.argsort(variances[positive], kind="stable")[: tuning.SMALLEST_VARIANCES]]
    if len(smallest):
        variances[smallest] = covariance.quick_variances(targets[smallest])
    return variances


def _warn_if_variance_is_unresolved(covariance: Covariance, variances: Floats, nugget: float) -> None:
    """Warn if the smallest nugget that float64 allows would remove a noticeable part of a target's variance.

    A target on a point without noise has no variance to lose. If there are such points, the median target is used.
    """
    smallest = variances.min() if np.all(covariance.noise) else np.median(variances)
    if nugget > tuning.NOTICEABLE_NUGGET * smallest and np.any(covariance.noise):
        warn(
            f"In float64 the simulations lack variation below {math.sqrt(nugget):.0e}, and some standard deviations "
            f"are only about {math.sqrt(smallest):.0e}, so there they vary too little. Raise the noise."
        )


def _prior(covariance: Covariance, all_points: Floats, targets: Floats) -> Covariance:
    """Return K + δ I on the support. The smallest variance among the targets decides δ, however rare it is."""
    floor = tuning.MIN_NUGGET * covariance.prior_variance
    variances = _coarse_variances(covariance, targets, floor)
    positive = variances[variances > floor]  # A target on a point without noise has no variance.
    missing = tuning.MISSING_VARIANCE * float(positive.min()) if len(positive) else 0.0
    nugget = max(tuning.NUGGET_SHARE * missing, floor)
    _warn_if_variance_is_unresolved(covariance, variances, nugget)
    support = all_points[_support(covariance, all_points, nugget)]
    return covariance_of(support, covariance.kernel, nugget, tuning.PRIOR_RTOL)


def simulate(posterior: Posterior, targets: Sites, samples: int, random: Random) -> Floats:
    """Return conditional simulations of trend + field, with shape (targets, samples)."""
    covariance, count = posterior.covariance, len(targets.points)
    if not count:
        return np.empty((0, samples))
    is_joint = count <= tuning.MAX_JOINT_TARGETS and covariance.prefers_joint_sampling(count, samples)
    size = 8 * count * samples * (2 if is_joint else 1)  # A joint draw holds its random numbers beside the result.
    require_own_memory(size, f"{samples:,} samples at {count:,} targets", "Lower n_samples, and draw several times.")
    if is_joint:
        mean, joint = posterior.mean_and_covariance(targets, semidefinite=False)
        return mean[:, None] + semidefinite_root(joint) @ random.standard_normal((samples, count)).T

    all_points = np.vstack([covariance.points, targets.points])
    prior = _prior(covariance, all_points, targets.points)
    size = len(prior.points)
    noise_std = np.sqrt(covariance.shifts)[:, None]

    fields = np.repeat(posterior.mean(targets)[:, None], samples, axis=1)
    width = np.clip(tuning.BLOCK_ENTRIES // len(all_points), tuning.MIN_FIELD_COLUMNS, tuning.MAX_BLOCK_COLUMNS)
    for block in reported_slices("Fields", samples, int(width)):
        draws = random.standard_normal((block.stop - block.start, size + len(noise_std))).T
        weights = prior.inverse_root(draws[:size], tuning.MODE_ERROR / math.sqrt(size))
        field = prior.multiply(weights) if size == len(all_points) else prior.evaluate(weights, all_points)
        on_points, on_targets = np.split(field, [len(noise_std)])
        observed = on_points + noise_std * draws[size:]
        fields[:, block] += on_targets - posterior.kriged(observed, targets)
    return fields

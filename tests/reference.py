"""Dense kernels and point sets, written without any of hsspipe's numerics."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from scipy.special import gammaln, kve

import hsspipe as hp

PROFILES = {
    hp.Exponential: lambda s: np.exp(-s),
    hp.Matern32: lambda s: (1 + np.sqrt(3) * s) * np.exp(-np.sqrt(3) * s),
    hp.Matern52: lambda s: (1 + np.sqrt(5) * s + 5 * s**2 / 3) * np.exp(-np.sqrt(5) * s),
    hp.Gaussian: lambda s: np.exp(-(s**2) / 2),
    hp.InverseMultiquadric: lambda s: 1 / np.sqrt(1 + s**2),
    hp.Spherical: lambda s: np.where(s < 1, 1 - 1.5 * s + 0.5 * s**3, 0.0),
}


def matern(nu, s):
    z = np.sqrt(2 * nu) * np.where(s > 0, s, 1.0)
    return np.where(s > 0, 2 * np.exp(nu * np.log(z / 2) - gammaln(nu) - z) * kve(nu, z), 1.0)


def _profile(term):
    if isinstance(term, hp.Radial):
        return np.vectorize(term.function, [float])
    return (lambda s: matern(term.nu, s)) if isinstance(term, hp.Matern) else PROFILES[type(term)]


def _term(term, x, y):
    dimension = x.shape[1]
    if term.angle is not None:
        angles = np.pad(np.atleast_1d(term.angle), (0, 2))[:3]
        axes = Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()[:dimension, :dimension]
        x, y = (x - x[0]) @ axes, (y - x[0]) @ axes
    weights = np.broadcast_to(np.array(term.length_scale) ** -2.0, dimension)
    return term.variance * _profile(term)(cdist(x, y, w=weights))


def kernel_matrix(kernel, x, y=None):
    y = x if y is None else y
    if not isinstance(kernel, hp.RPY):
        return sum(_term(term, x, y) for term in kernel.terms)
    a, r = kernel.radius, cdist(x, y)[:, :, None, None]
    safe = np.where(r > 0, r, 1.0)
    d = x[:, None] - y[None]
    outer, eye = d[..., :, None] * d[..., None, :] / safe**2, np.eye(3)
    far = 3 / (4 * safe) * (eye + outer) + 3 * a**2 / (2 * safe**3) * (eye / 3 - outer)
    near = ((1 - 9 * r / (32 * a)) * eye + 3 * r / (32 * a) * outer) / a
    blocks = np.where(r >= 2 * a, far, near) / (6 * np.pi * kernel.viscosity if kernel.viscosity else 1)
    return blocks.transpose(0, 2, 1, 3).reshape(3 * len(x), 3 * len(y))


def dense(A):
    """The exact matrix that an H² operator stands for."""
    K = kernel_matrix(A.kernel, A.points)
    return K + np.diag(np.repeat(np.broadcast_to(A.shift, len(A.points)), len(K) // len(A.points)))


def uneven_points(n, dimension, seed=0):
    """A cloud that thins out, a tight clump, an empty region and repeated points: a tree of very uneven depth."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, dimension)) ** 2
    points[: n // 5] = 0.8 + 0.01 * rng.standard_normal((n // 5, dimension))
    points[-n // 10 :] += 1.5
    points[n // 2 : n // 2 + n // 20] = points[n // 2]
    return rng.permutation(points)


def relative_error(value, exact):
    return np.linalg.norm(value - exact) / np.linalg.norm(exact)


def as_dense(operator):
    return operator @ np.eye(operator.shape[0])

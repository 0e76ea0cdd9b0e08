"""The mobility of any spheres, written from the papers with NumPy alone.

The periodic one takes Beenakker's (1986) split of the sum, which is not the one that hsspipe takes.
"""

import itertools

import numpy as np
from scipy.special import erfc

EYE = np.eye(3)


def _geometry(d):
    r = np.linalg.norm(d, axis=-1)[..., None, None]
    safe = np.where(r > 0, r, 1.0)
    return r, safe, d[..., :, None] * d[..., None, :] / safe**2


def _far(r, outer, squares):
    return 3 / (4 * r) * ((1 + squares / (3 * r**2)) * EYE + (1 - squares / r**2) * outer)


def _zuk(d, a, b):
    """Zuk, Wajnryb, Mizerski and Szymczak (2014), times 6πη."""
    r, safe, outer = _geometry(d)
    plus, minus = (a - b) ** 2 + 3 * r**2, (a - b) ** 2 - r**2
    with np.errstate(divide="ignore", invalid="ignore"):
        near = ((16 * r**3 * (a + b) - plus**2) * EYE + 3 * minus**2 * outer) / (32 * safe**3 * a * b)
    return np.where(r <= abs(a - b), EYE / np.maximum(a, b), np.where(r < a + b, near, _far(safe, outer, a**2 + b**2)))


def _real_space(d, a, b, xi):
    r, s, outer = _geometry(d)
    a2 = (a**2 + b**2) / 2
    gauss = np.exp(-((xi * s) ** 2)) / np.sqrt(np.pi)
    of_eye = 4 * xi**7 * a2 * s**4 + 3 * xi**3 * s**2 - 20 * xi**5 * a2 * s**2 - 4.5 * xi + 14 * xi**3 * a2
    of_outer = -4 * xi**7 * a2 * s**4 - 3 * xi**3 * s**2 + 16 * xi**5 * a2 * s**2 + 1.5 * xi - 2 * xi**3 * a2
    rest = (of_eye + xi * a2 / s**2) * EYE + (of_outer - 3 * xi * a2 / s**2) * outer
    smooth = (1 - erfc(xi * s)) * _far(s, outer, 2 * a2) - gauss * rest
    at_zero = (6 * xi - 40 / 3 * xi**3 * a2) / np.sqrt(np.pi) * EYE
    return _zuk(d, a, b) - np.where(r > 0, smooth, at_zero)


def _ewald(d, a, b, box):
    cutoff = 1.5 * box.min()
    xi = 6.5 / cutoff
    d = d - box * np.round(d / box)
    a, b = np.broadcast_arrays(a, b)
    total = np.zeros((*d.shape, 3))
    for image in itertools.product((-1, 0, 1), repeat=3):
        near = np.linalg.norm(d + box * image, axis=-1) < cutoff
        total[near] += _real_space((d + box * image)[near], a[near], b[near], xi)

    counts = (13 * xi * box / (2 * np.pi)).astype(int)
    k = 2 * np.pi * np.array(list(itertools.product(*(range(-n, n + 1) for n in counts)))) / box
    k = k[: len(k) // 2]
    k = k[(k**2).sum(axis=1) < (13 * xi) ** 2]
    k2 = (k**2).sum(axis=1)
    t = k2 / (4 * xi**2)
    weights = 12 * np.pi / box.prod() * (1 + t + 2 * t**2) * np.exp(-t) / k2
    tensors = weights[:, None] * (EYE - k[:, :, None] * k[:, None] / k2[:, None, None]).reshape(-1, 9)
    phases = d[:, 0] @ k.T, (d[0, 0] - d[0]) @ k.T
    firsts, seconds = (np.hstack([np.cos(phase), np.sin(phase)]) for phase in phases)
    for row, column in itertools.combinations_with_replacement(range(3), 2):
        factor = tensors[:, 3 * row + column]
        plain, curved = (firsts * np.tile(own, 2) @ seconds.T for own in (factor, factor * k2))
        for place in {(row, column), (column, row)}:
            total[..., *place] += plain - (a**2 + b**2)[..., 0, 0] / 6 * curved
    return total


def mobility(points, radii, box=None, targets=None, target_radii=None):
    radii = np.broadcast_to(radii, len(points))
    if targets is None:
        targets, target_radii = points, radii
    a, b = np.broadcast_to(target_radii, len(targets))[:, None, None, None], radii[None, :, None, None]
    d = targets[:, None] - points[None]
    blocks = _zuk(d, a, b) if box is None else _ewald(d, a, b, np.resize(box, 3).astype(float))
    return blocks.transpose(0, 2, 1, 3).reshape(3 * len(targets), -1)

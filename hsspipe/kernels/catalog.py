"""The built-in scalar kernels, with scikit-learn's convention for the length scale ℓ.

To add one, write its class here and list it in ``__all__``. A profile gets several values at a time, and may use
``+``, ``-``, ``*``, ``/`` and the functions of ``loops.lanes``.
"""

from hsspipe.kernels.loops.lanes import Lanes, decay, inverse_sqrt, sqrt
from hsspipe.kernels.scalar import BuiltIn

__all__ = ["Exponential", "Gaussian", "InverseMultiquadric", "Matern32", "Matern52"]


class Exponential(BuiltIn, name="exponential"):
    """variance · exp(−r/ℓ)"""

    @staticmethod
    def _profile(squared: Lanes, variance: float) -> Lanes:
        return decay(sqrt(squared), variance)


class Matern32(BuiltIn, name="matern32", scale=3.0):
    """variance · (1 + √3 r/ℓ) exp(−√3 r/ℓ)"""

    @staticmethod
    def _profile(squared: Lanes, variance: float) -> Lanes:
        s = sqrt(squared)
        return decay(s, variance * s + variance)


class Matern52(BuiltIn, name="matern52", scale=5.0):
    """variance · (1 + √5 r/ℓ + 5r²/3ℓ²) exp(−√5 r/ℓ)"""

    @staticmethod
    def _profile(squared: Lanes, variance: float) -> Lanes:
        s = sqrt(squared)
        return decay(s, (variance / 3.0 * s + variance) * s + variance)


class Gaussian(BuiltIn, name="gaussian", scale=0.5):
    """variance · exp(−r²/2ℓ²)"""

    @staticmethod
    def _profile(squared: Lanes, variance: float) -> Lanes:
        return decay(squared, variance)


class InverseMultiquadric(BuiltIn, name="imq"):
    """variance / √(1 + r²/ℓ²)"""

    @staticmethod
    def _profile(squared: Lanes, variance: float) -> Lanes:
        return variance * inverse_sqrt(squared + 1.0)

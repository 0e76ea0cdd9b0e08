"""A user's radial function, compiled once in each process and called through its address.

To the loops that is only a number, so they are compiled and cached once for all such functions.
"""

import math
import pickle
import threading
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import cloudpickle
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from hsspipe.numerics.jit import jit
from hsspipe.numerics.record import Floats


class Profile(NamedTuple):
    pickled: bytes
    compiled: Any  # keeps the code alive
    address: int
    support: float  # where it ends, if it is zero from there on; else 0


_profiles: dict[bytes | int, Profile] = {}
_compiling = threading.Lock()


@intrinsic
def call_profile(_: Any, address: Any, tile: Any, size: Any, amplitude: Any) -> Any:
    """Replace the first ``size`` squared radii in ``tile`` by ``amplitude`` times the function's values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(signature.args[1])(context, builder, values[1]).data
        kind = ir.FunctionType(ir.VoidType(), [data.type, values[2].type, values[3].type])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), [data, values[2], values[3]])

    return numba.none(numba.int64, tile, numba.int64, numba.float64), generate


@jit
def _call(address: int, tile: Floats) -> None:
    call_profile(address, tile, tile.size, 1.0)


def values_at(address: int, radii: Floats) -> Floats:
    _call(address, values := np.square(radii))
    return values


def by_value(function: Any) -> bytes:
    """A pickle of the function's code and of the globals that it uses now. Workers need not import its module."""
    plain = getattr(function, "py_func", function)
    copy = types.FunctionType(plain.__code__, plain.__globals__, plain.__name__, plain.__defaults__, plain.__closure__)
    return cloudpickle.dumps(copy)


def _support(address: int) -> float:
    """Where the function drops to zero for good, other than by underflow."""
    radii = np.geomspace(1e-30, 1e30, 6001)
    values = np.abs(values_at(address, radii))
    last = np.flatnonzero(values).max(initial=len(radii) - 1 if not values.any() else 0)
    if last == len(radii) - 1 or values[last] < 1e-40 * values[0]:
        return 0.0
    radii = np.linspace(radii[last], radii[last + 1], 1001)
    return float(radii[np.flatnonzero(values_at(address, radii)).max(initial=0) + 1])


def _compiled(function: Callable[[float], float]) -> Any:
    scalar = numba.njit(error_model="numpy")(function)

    def over_tile(tile: Any, size: int, amplitude: float) -> None:
        for j in range(size):
            tile[j] = amplitude * scalar(math.sqrt(tile[j]))

    def guarded(tile: Any, size: int, amplitude: float) -> None:
        try:
            loop(tile, size, amplitude)
        except Exception:  # it cannot reach Python from here, but NaN does
            for j in range(size):
                tile[j] = math.nan

    signature = numba.void(numba.types.CPointer(numba.float64), numba.int64, numba.float64)
    loop = numba.njit(signature, error_model="numpy")(over_tile)
    return numba.cfunc(signature)(guarded)


def compile_profile(pickled: bytes) -> Profile:
    with _compiling:
        if pickled not in _profiles:
            compiled = _compiled(pickle.loads(pickled))
            profile = Profile(pickled, compiled, compiled.address, _support(compiled.address))
            _profiles[pickled] = _profiles[profile.address] = profile
    return _profiles[pickled]


def profile_at(address: int) -> Profile:
    return _profiles[address]

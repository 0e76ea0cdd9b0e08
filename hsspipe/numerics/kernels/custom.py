"""A user's radial function, compiled once in each process and called through its address.

To the loops that is only a number, so they are compiled and cached once for all such functions.
"""

import math
import os
import pickle
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from hsspipe.errors import InputError
from hsspipe.numerics.jit import jit
from hsspipe.numerics.kernels.snapshot import COMPARED_RADII, Snapshot, take_snapshot
from hsspipe.numerics.record import Floats


class Profile(NamedTuple):
    snapshot: Snapshot
    compiled: Any  # keeps the code alive
    address: int
    support: float  # where it ends, if it is zero from there on; else 0


_profiles: dict[Snapshot | int, Profile] = {}
_compiling = threading.Lock()


def _renew_lock() -> None:
    global _compiling
    _compiling = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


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


def _checked_profile(snapshot: Snapshot) -> Profile:
    function = pickle.loads(snapshot.pickled)
    compiled = _compiled(function)
    difference = snapshot.first_difference(values_at(compiled.address, COMPARED_RADII))
    if difference is not None:
        raise InputError(
            f"The kernel's function {function.__name__} is not what Numba makes of it: {difference}. Most often it "
            "calls compiled code that has kept an earlier value of a global or of a module's attribute. Pass that "
            "value to the helper as an argument, or define the helper again."
        )
    return Profile(snapshot, compiled, compiled.address, _support(compiled.address))


def compile_profile(snapshot: Snapshot) -> Profile:
    with _compiling:
        if snapshot not in _profiles:
            profile = _checked_profile(snapshot)
            _profiles[snapshot] = _profiles[profile.address] = profile
    return _profiles[snapshot]


def freeze(function: Any) -> Snapshot:
    """A snapshot that compiles to what Python gives."""
    snapshot = take_snapshot(function, plain_helpers=True)
    try:
        compile_profile(snapshot)
    except Exception:  # a helper's Python may be a mere stand-in for its ``numba.extending.overload``
        snapshot = take_snapshot(function, plain_helpers=False)
        compile_profile(snapshot)
    return snapshot


def profile_at(address: int) -> Profile:
    return _profiles[address]

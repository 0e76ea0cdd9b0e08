"""From options to the kernel, the matrix's plan and the preconditioner's method."""

import dataclasses
from argparse import Namespace
from typing import Any

from hsspipe.api.checks import as_shift, fraction, whole_number
from hsspipe.api.kernels import KERNELS, Kernel, kernel_from
from hsspipe.api.matrix import MatrixPlan
from hsspipe.api.methods import Spdhss
from hsspipe.errors import InputError
from hsspipe.numerics.record import Floats

_KERNEL_OPTIONS = "length_scale", "variance", "radius", "viscosity"


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def check_numbers(options: Namespace) -> None:
    """Refuse bad options before a file is read or a cluster starts."""
    for name, value in given(options, "tol", "rtol").items():
        fraction(flag(name), value)
    for name, value in given(options, "workers", "rank", "leaf_size", "chunk_size", "points", "maxiter").items():
        whole_number(flag(name), value, int(name != "maxiter"))
    for value in given(options, "shift").values():
        as_shift(value, 1)


def choose_kernel(options: Namespace, stored: dict[str, Any] | None = None) -> Kernel:
    """Options that are not given come from the ``stored`` kernel, if it is of the same kind."""
    name = options.kernel or (stored and stored["name"])
    if not name:
        raise InputError(f"Choose a kernel with --kernel: {', '.join(KERNELS)}.")
    kind: Any = KERNELS[name]
    accepted = [field.name for field in dataclasses.fields(kind)]
    settings = given(options, *_KERNEL_OPTIONS)
    if foreign := [option for option in settings if option not in accepted]:
        raise InputError(f"--kernel {name} takes {' and '.join(map(flag, accepted))}, not {flag(foreign[0])}.")
    settings = (stored if stored and stored["name"] == name else {"name": name}) | settings
    if accepted[0] not in settings:
        raise InputError(f"--kernel {name} needs {flag(accepted[0])}.")
    return kernel_from(settings)


def choose_plan(options: Namespace, points: Floats, kernel: Kernel, **defaults: Any) -> MatrixPlan:
    settings: dict[str, Any] = {"shift": 0.0, "tol": None, "leaf_size": None, "chunk_size": None} | defaults
    return MatrixPlan(points, kernel, **(settings | given(options, *settings)))


def choose_method(options: Namespace, stored: dict[str, Any] | None = None) -> Spdhss:
    settings = {name: value for name, value in (stored or {}).items() if name != "method"}
    return Spdhss(**(settings | given(options, "rank")))

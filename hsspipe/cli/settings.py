"""From options to the kernel, the matrix's plan and the preconditioner's method."""

import dataclasses
import operator
from argparse import Namespace
from functools import reduce
from typing import Any

from hsspipe.arrays import Floats
from hsspipe.checks import as_shift, fraction, whole_number
from hsspipe.errors import InputError
from hsspipe.io.files import read_matrix_file
from hsspipe.kernels.base import Kernel
from hsspipe.kernels.names import all_parameters, kernel_names, parameters_of
from hsspipe.kernels.stored import kernel_from, term_settings
from hsspipe.operators.entries import TreeOptions, system_from_entries
from hsspipe.operators.interface import Plan
from hsspipe.operators.methods import METHODS, Method
from hsspipe.operators.plan import KernelPlan

_METHOD_OPTIONS = {
    "rank": "rank",
    "rank_tol": "tol",
    "neighbors": "neighbors",
    "ordering": "ordering",
    "landmarks": "landmarks",
}
_IMPLIES = {
    "landmarks": "landmark_fsai",
    "neighbors": "fsai",
    "ordering": "fsai",
    "rank": "spdhss",
    "rank_tol": "spdhss",
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def check_numbers(options: Namespace) -> None:
    """Refuse bad options before a file is read or a cluster starts."""
    for name, value in given(options, "tol", "rtol", "rank_tol").items():
        fraction(flag(name), value)
    for name, value in given(
        options, "workers", "leaf_size", "chunk_size", "points", "maxiter", "frame", "seed"
    ).items():
        whole_number(flag(name), value, int(name not in ("maxiter", "frame", "seed")))
    if isinstance(getattr(options, "shift", None), float):
        as_shift(options.shift, 1, "--noise" if options.command == "krige" else "--shift")
    if given(options, "globe_radius") and not options.globe:
        raise InputError("--globe-radius needs --globe.")


def _kernel_options() -> list[str]:
    return [parameter.name for parameter in all_parameters()]


def _term(name: str, settings: dict[str, Any], stored: dict[str, Any] | None) -> Kernel:
    parameters = parameters_of(name)
    accepted = [parameter.name for parameter in parameters]
    if foreign := [option for option in settings if option not in accepted]:
        raise InputError(f"--kernel {name} takes {' and '.join(map(flag, accepted))}, not {flag(foreign[0])}.")
    settings = (stored if stored and stored["name"] == name else {"name": name}) | settings
    for parameter in parameters:
        if parameter.is_required and parameter.name not in settings:
            raise InputError(f"--kernel {name} needs {flag(parameter.name)}.")
    return kernel_from(settings)


def choose_kernel(options: Namespace, stored: dict[str, Any] | None = None, **defaults: list[Any]) -> Kernel:
    """Options that are not given come from the ``stored`` kernel, where a term is of the same kind."""
    old = term_settings(stored) if stored else []
    if not (names := options.kernel or [term["name"] for term in old]):
        raise InputError(f"Choose a kernel with --kernel: {', '.join(kernel_names())}.")
    settings = defaults | given(options, *_kernel_options())
    for option, values in settings.items():
        if len(values) != len(names):
            raise InputError(
                f"{flag(option)} needs one value for each of the kernel's {len(names)} terms, joined by +."
            )
    terms = [
        _term(name, {option: values[k] for option, values in settings.items()}, old[k] if k < len(old) else None)
        for k, name in enumerate(names)
    ]
    return reduce(operator.add, terms)


def choose_plan(options: Namespace, points: Floats, kernel: Kernel, **defaults: Any) -> KernelPlan:
    if given(options, "arity"):
        raise InputError("--arity is for a --matrix. A kernel's tree has 2^d boxes to a node.")
    settings: dict[str, Any] = {"shift": 0.0, "tol": None, "leaf_size": None, "chunk_size": None} | defaults
    return KernelPlan(points, kernel, **(settings | given(options, *settings)), rtol=options.rtol)


def choose_entries(options: Namespace, points: Floats | None, stored: Any = None) -> Plan:
    """The matrix of ``--matrix``, or a ``stored`` one of that kind."""
    if foreign := given(options, "kernel", *_kernel_options(), "shift", "tol", "chunk_size"):
        raise InputError(f"{flag(next(iter(foreign)))} is for kernels, not for a matrix that is given by its entries.")
    entries = read_matrix_file(options.matrix, options.encoding) if stored is None else stored
    return system_from_entries(entries, TreeOptions(points, options.leaf_size, options.arity))


def choose_method(options: Namespace, stored: dict[str, Any] | None = None) -> Method | None:
    """Options that are not given come from the ``stored`` method, if it is the same one."""
    asked, name = given(options, *_METHOD_OPTIONS), getattr(options, "preconditioner", None)
    if name in (None, "auto"):
        implied = next((method for option, method in _IMPLIES.items() if option in asked), "auto")
        name = stored["method"] if stored and all(_METHOD_OPTIONS[option] in stored for option in asked) else implied
    accepted = [] if name == "none" else [field.name for field in dataclasses.fields(METHODS[name])]
    if foreign := [option for option in asked if _METHOD_OPTIONS[option] not in accepted]:
        raise InputError(f"--preconditioner {name} does not take {flag(foreign[0])}.")
    if name == "none":
        return None
    settings = {key: stored[key] for key in accepted} if stored and stored["method"] == name else {}
    if asked.keys() & {"rank", "rank_tol"}:  # together they say how to compress, so neither is inherited
        settings = {key: value for key, value in settings.items() if key not in ("rank", "tol")}
    return METHODS[name](**(settings | {_METHOD_OPTIONS[option]: value for option, value in asked.items()}))

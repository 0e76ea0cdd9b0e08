"""Kernels by name and as plain data, for stores and the command line."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, cast

import numpy as np

from hsspipe.api.kernels import (
    CHECKED_RADII,
    RPY,
    Exponential,
    Gaussian,
    InverseMultiquadric,
    Kernel,
    Matern32,
    Matern52,
    Radial,
    Sum,
    Term,
)
from hsspipe.errors import StoreError

KERNELS: dict[str, type[Kernel]] = {
    "exponential": Exponential,
    "matern32": Matern32,
    "matern52": Matern52,
    "gaussian": Gaussian,
    "imq": InverseMultiquadric,
    "rpy": RPY,
}


def kernel_settings(kernel: Any) -> dict[str, Any]:
    """A kernel as plain data; ``kernel_from`` is the way back. Of a user's function it has the name and some values."""
    if isinstance(kernel, Sum):
        return {"name": "sum", "terms": [kernel_settings(term) for term in kernel.terms]}
    settings = {field.name: getattr(kernel, field.name) for field in fields(kernel) if field.init}
    if isinstance(kernel, Radial):
        return {"name": "radial", **settings, "function": kernel._name(), "values": kernel._values().tolist()}
    return {"name": next(name for name, kind in KERNELS.items() if isinstance(kernel, kind)), **settings}


def kernel_from(settings: dict[str, Any], functions: Iterator[Any] | None = None) -> Kernel:
    """``functions`` has one for each ``Radial`` term."""
    name, settings = settings["name"], {key: value for key, value in settings.items() if key != "name"}
    if name == "sum":
        return Sum(tuple(cast(Term, kernel_from(term, functions)) for term in settings["terms"]))
    if name != "radial":
        return KERNELS[name](**settings)
    stored, values = settings.pop("function"), np.array(settings.pop("values"))
    if (function := next(functions or iter(()), None)) is None:
        raise StoreError(
            f"The store's kernel has the function {stored}, and a store holds no code. Open it from Python, with "
            f"load(store, function={stored}); give a list if the kernel has several."
        )
    kernel = Radial(function, **settings)._frozen()
    if (wrong := ~np.isclose(given := kernel._values(), values, rtol=1e-12, atol=1e-14 * values[0])).any():
        k = np.argmax(wrong)
        raise StoreError(
            f"The store was built with another function: at {CHECKED_RADII[k]:g}, its {stored} gave {values[k]:.15g} "
            f"and this {kernel._name()} gives {given[k]:.15g}. Pass that one, or build the store again."
        )
    return kernel

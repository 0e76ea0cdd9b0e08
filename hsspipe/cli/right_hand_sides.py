"""Between the columns of a table and those of a system, which for a tensor kernel has several rows to a point."""

from hsspipe.arrays import Floats
from hsspipe.errors import InputError


def right_hand_sides(values: Floats, points: int, components: int) -> Floats:
    """The columns of b. For a tensor kernel, a table with a row for each point has three columns for each."""
    rows = points * components
    if len(values) == rows:
        return values
    if len(values) == points and values.shape[1] % components == 0:
        by_point = values.reshape(points, -1, components)
        return by_point.transpose(0, 2, 1).reshape(rows, -1)

    needed = f"{points} rows"
    if components > 1:
        needed += f" of {components} columns, or {rows} rows"
    raise InputError(f"--values gives {len(values)} rows of {values.shape[1]} columns; the system needs {needed}.")


def shaped_like(values: Floats, x: Floats) -> Floats:
    """The solution in the layout that its right-hand sides came in."""
    by_row = x.reshape(len(values), -1, x.shape[1])
    return by_row.transpose(0, 2, 1).reshape(values.shape)

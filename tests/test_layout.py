"""No file of the package uses another's private names. ``lint-imports`` checks the layers."""

import ast
from pathlib import Path

import hsspipe

PUBLIC_ALL_THE_SAME = {"_replace", "_fields", "_asdict", "_exit"}  # of named tuples, and of os
OF_NUMBA = {("jit.py", "_source_stamp"), ("jit.py", "_load_index")}  # it has no public way to stamp a cache


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in PUBLIC_ALL_THE_SAME


def foreign_names(source):
    defined, used = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) in ("self", "cls")
            (defined if is_own else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used.update(alias.name for alias in node.names)
    return set(filter(is_private, used - defined))


def test_the_search_finds_them():
    assert foreign_names("from a import _b\nx._c = y._d + self._e\nself._e = 1") == {"_b", "_c", "_d"}


def test_there_are_none():
    files = Path(hsspipe.__file__).parent.rglob("*.py")
    found = {(path.name, name) for path in files for name in foreign_names(path.read_text(encoding="utf-8"))}
    assert found == OF_NUMBA

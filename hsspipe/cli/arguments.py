"""The command line's options."""

import argparse
from pathlib import Path
from typing import NoReturn

from hsspipe.api.kernels import KERNELS
from hsspipe.api.methods import METHODS
from hsspipe.version import __version__

_EXAMPLES = """examples:
  hsspipe demo
  hsspipe solve data.csv --coords lon,lat --values temp --kernel exponential \\
      --length-scale 0.12 --variance 5.57 --shift 0.01 --output x.npy
  hsspipe solve beads.npy --values forces.npy --kernel rpy --radius 0.3 --output u.npy
  hsspipe build data.csv --coords lon,lat --kernel matern32 --length-scale 0.1 --shift 0.01 --store factors.zarr
  hsspipe solve rhs.csv --values temp --store factors.zarr --output x.npy
  hsspipe info factors.zarr --verify
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"hsspipe: error: {message}. See '{self.prog} --help'.\n")


def _kernel_name(text: str) -> str:
    name = text.lower().replace("-", "").replace("_", "")
    return "imq" if name == "inversemultiquadric" else name


def _ranks(text: str) -> int | list[int]:
    try:
        ranks = [int(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a whole number, or several with commas, not {text!r}") from None
    return ranks if len(ranks) > 1 else ranks[0]


def _add_data(parser: argparse.ArgumentParser, values: bool) -> None:
    parser.add_argument(
        "data", type=Path, nargs=None if values else "?", help="a CSV or .npy file with a row for each point"
    )
    group = parser.add_argument_group("columns, by name or by position from 0")
    group.add_argument("--coords", metavar="A,B,C", help="1 to 3 coordinates (default for unnamed columns: the others)")
    if values:
        group.add_argument("--values", metavar="A,...", help="right-hand sides, or a file that holds them")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="if it is not clear from the file")
    group.add_argument("--decimal", choices=".,", metavar="MARK", help="'.' or ',', if it is not clear from the file")


def _add_matrix(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("matrix")
    group.add_argument("--kernel", type=_kernel_name, choices=list(KERNELS))
    group.add_argument("--length-scale", type=float, metavar="L", help="of a scalar kernel")
    group.add_argument("--variance", type=float, metavar="V", help="of a scalar kernel (default: 1)")
    group.add_argument("--radius", type=float, metavar="A", help="of the spheres, for rpy")
    group.add_argument("--viscosity", type=float, metavar="ETA", help="for rpy")
    group.add_argument("--shift", type=float, metavar="S", help="added to the diagonal (default: 0)")
    group.add_argument("--tol", type=float, metavar="T", help="relative error of the H² matrix (default: 1e-8)")
    group.add_argument("--leaf-size", type=int, metavar="N", help="most points in a leaf of the tree")
    group.add_argument("--chunk-size", type=int, metavar="N", help="points in a task")
    group.add_argument("--matrix", type=Path, metavar="FILE", help="entries in place of a kernel: .npy, .npz or .mtx")
    group.add_argument("--arity", type=int, metavar="M", help="children of a node in the tree of a --matrix")

    group = parser.add_argument_group("preconditioner")
    choices = [*METHODS, "none"]
    group.add_argument("--preconditioner", type=lambda text: text.replace("-", "_"), choices=choices)
    group.add_argument(
        "--rank", type=_ranks, metavar="R[,R...]", help="of spdhss or hss; several go from the leaves up"
    )
    group.add_argument("--rank-tol", type=float, metavar="TAU", help="threshold of spdhss; --rank is then a cap")
    group.add_argument(
        "--neighbors", type=int, metavar="K", help="entries in a row of fsai (default: 60); also of landmark_fsai"
    )
    group.add_argument("--landmarks", type=int, metavar="M", help="of landmark_fsai")
    group.add_argument("--ordering", choices=["maximin", "plain"], help="of fsai (default: maximin)")


def _add_run(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--workers", type=int, metavar="N", help="local worker processes (default: one for each core)")
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="use a running Dask scheduler, by address or scheduler file; --workers then waits for so many",
    )
    group.add_argument("--json", action="store_true", help="print the summary as JSON")


def build_parser() -> argparse.ArgumentParser:
    style = argparse.RawDescriptionHelpFormatter
    parser = _Parser(
        prog="hsspipe",
        description="Solve large dense kernel systems (K + shift I) x = b.",
        epilog=_EXAMPLES,
        formatter_class=style,
    )
    parser.add_argument("--version", action="version", version=f"hsspipe {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text, epilog=_EXAMPLES, formatter_class=style, allow_abbrev=False
        )

    demo = command("demo", "solve a sample problem and check it against exact kernel rows")
    demo.add_argument("--points", type=int, default=40_000, metavar="N", help="default: 40000")
    _add_run(demo)

    solve = command("solve", "solve a system from a file")
    _add_data(solve, values=True)
    _add_matrix(solve)
    group = solve.add_argument_group("solution")
    group.add_argument("--store", metavar="STORE", help="take the matrix and the preconditioner from a store")
    group.add_argument("--rtol", type=float, default=1e-5, metavar="T", help="wanted relative residual (default: 1e-5)")
    group.add_argument("--maxiter", type=int, default=3000, metavar="N", help="default: 3000")
    group.add_argument("--output", type=Path, metavar="FILE", help=".npy, .csv or .tsv, with the input's row order")
    _add_run(solve)

    build = command("build", "build the matrix and the preconditioner into a store; resumes if it was stopped")
    _add_data(build, values=False)
    _add_matrix(build)
    group = build.add_argument_group("store")
    group.add_argument("--store", metavar="STORE", required=True, help="a path or an fsspec URL")
    group.add_argument("--overwrite", action="store_true", help="replace a store that is there")
    _add_run(build)

    info = command("info", "describe a store")
    info.add_argument("store", help="a path or an fsspec URL")
    info.add_argument("--verify", action="store_true", help="check every byte of it")
    _add_run(info)

    command("compile", "compile the loops into Numba's cache, ahead of a cluster's workers").set_defaults(json=False)
    return parser

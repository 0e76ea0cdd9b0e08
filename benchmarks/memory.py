"""The estimates by which a build is refused, beside the memory that it then takes. Each case has a new process."""

import argparse
import ctypes
import gc
import multiprocessing
import platform
from concurrent.futures import ProcessPoolExecutor

import psutil
from common import estimates, peaks, started
from suite import SUITE

import hsspipe as hp


def release_free_memory() -> None:
    """Else a small build would fit in what the warm-up has left, and seem to take nothing."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def measure(number: int, rank: int | None) -> str:
    case = SUITE[number]
    points = getattr(hp.gallery, case.shape)(case.points)
    with started(0), estimates() as estimated:
        release_free_memory()
        before = psutil.Process().memory_info().rss / 1e9
        with peaks() as of_matrix:
            A = hp.h2matrix(points, case.kernel, shift=case.shift, tol=1e-8)
        matrix_estimate = estimated[-1]
        with peaks() as of_both:
            hp.spdhss(A, rank=rank) if rank else hp.landmark_fsai(A)
        both_estimate = A.nbytes / 1e9 + estimated[-1]

    pairs = (matrix_estimate, of_matrix["all"] - before), (both_estimate, of_both["all"] - before)
    cells = [f"{estimate:.3f} | {peak:.3f} | {estimate / peak:.2f}" for estimate, peak in pairs]
    return f"| {case.name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rank", type=int, help="use SPDHSS of this rank, and not the default preconditioner")
    parser.add_argument("--cases", type=int, nargs="+", choices=range(len(SUITE)), default=range(len(SUITE)))
    options = parser.parse_args()
    print("| Case | H²: estimate, GB | Peak | Ratio | With M: estimate | Peak | Ratio |\n" + "|---" * 7 + "|")
    for number in options.cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(measure, number, options.rank).result(), flush=True)


if __name__ == "__main__":
    main()

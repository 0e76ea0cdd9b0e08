"""Build, save and load a problem, and see how evenly the workers hold it, as built and as loaded."""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

from common import describe_machine, right_hand_side, started

import hsspipe as hp
from hsspipe.progress import timed


def held(dask_worker: Any) -> int:
    return sum(dask_worker.state.tasks[key].nbytes or 0 for key in dask_worker.data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=320_000)
    parser.add_argument("--workers", type=int, default=2, help="that build it")
    parser.add_argument("--readers", type=int, default=16, help="workers that load it")
    parser.add_argument("--folder", help="where the store goes (default: the temporary folder)")
    options = parser.parse_args()
    points, b = hp.gallery.ball(options.points), right_hand_side(options.points)
    describe_machine()

    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        store = Path(folder) / "factors.zarr"
        with started(options.workers) as client:
            A, matrix = timed(hp.h2matrix, points, hp.Matern32(40.0), shift=1e-2, tol=1e-8)
            M, preconditioner = timed(hp.spdhss, A, rank=100)
            build, size = matrix + preconditioner, A.nbytes + M.nbytes
            print(f"build: {matrix:.1f} s + {preconditioner:.1f} s; {A.nbytes / 1e9:.2f} GB + {M.nbytes / 1e9:.2f} GB")
            saving = timed(hp.save, store, A, M)[1]
            files = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
            print(f"save: {saving:.1f} s; {sum(files) / 1e9:.2f} GB in {len(files)} files")

            A @ (M @ b)
            time.sleep(3)  # Dask drops spare copies every 2 s
            print(f"the fullest worker holds {max(client.run(held).values()) / size:.1%} of the factors")

        with started(options.readers) as client:
            (A, loaded), loading = timed(hp.load, store)
            assert loaded is not None
            applying = timed(loaded.matvec, b)[1]
            print(
                f"load: {loading:.2f} s; one apply: {applying:.2f} s; {(loading + applying) / build:.1%} of the build"
            )
            print(f"once loaded, the fullest worker holds {max(client.run(held).values()) / size:.1%}")


if __name__ == "__main__":
    main()

"""The settings of a process that runs tasks."""

import ctypes
import functools
import os
import platform
import threading
from typing import Any

from threadpoolctl import ThreadpoolController

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _OneBlasThread:
    """Dask supplies the parallelism, so BLAS runs on one thread for as long as any task does."""

    def __init__(self) -> None:
        self.lock, self.running = threading.Lock(), 0
        self.before: list[int] = []

    @functools.cached_property
    def pools(self) -> list[Any]:
        return ThreadpoolController().select(user_api="blas").lib_controllers

    def _set(self, counts: list[int]) -> None:
        for pool, count in zip(self.pools, counts, strict=True):
            pool.set_num_threads(count)
            # threadpoolctl 3.8 lets the first thread that sets OpenBLAS keep it, and silently ignores the others.
            if hasattr(pool, "clear_controlling_thread"):
                pool.clear_controlling_thread()

    def __enter__(self) -> None:
        with self.lock:
            if not self.running:
                self.before = [pool.num_threads for pool in self.pools]
                self._set([1] * len(self.pools))
            self.running += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.running -= 1
            if not self.running:
                self._set(self.before)


one_blas_thread = _OneBlasThread()


@functools.cache
def reuse_small_buffers() -> None:
    """Under Dask's default for workers, glibc maps fresh pages for every array over 128 kB, which is slow.

    Reuse those of up to 8 MB. Larger ones, such as factors, still go back to the system when they are freed.
    """
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 8 << 20)
        library.mallopt(_M_TRIM_THRESHOLD, 32 << 20)

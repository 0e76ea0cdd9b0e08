"""Showing the progress of a long call from Python, if a person is watching."""

import multiprocessing
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import dask

from hsspipe.progress import is_heard, listening
from hsspipe.runtime import tuning


def _is_in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _is_in_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # The program has no standard error, or has closed it.
        return False


def _is_main_program() -> bool:
    """Tell whether the caller is neither a task nor one of several threads or processes, whose bars would mix."""
    return threading.current_thread() is threading.main_thread() and multiprocessing.parent_process() is None


@contextmanager
def showing_progress(rtol: float = tuning.SHOWN_RTOL) -> Iterator[None]:
    """Show progress bars once this context has lasted a while, unless its reports have a listener already."""
    is_wanted = not is_heard() and _is_main_program() and dask.config.get("hsspipe.progress", True)
    if not (is_wanted and (_is_in_notebook() or _is_in_terminal())):
        yield
        return
    from hsspipe.runtime.bars import Bars, NotebookBars  # Only a program that shows them needs to import them.

    delay = tuning.PROGRESS_DELAY_SECONDS
    bars = NotebookBars(rtol, delay) if _is_in_notebook() else Bars(rtol, delay, transient=True)
    with closing(bars), listening(bars):
        yield

"""Showing the progress of a command on standard error."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager

from hsspipe.cli import tuning
from hsspipe.progress import Lines, listening
from hsspipe.runtime.bars import Bars


def tell(message: str) -> None:
    """Print a remark, but only if standard error is a terminal that a person may be watching."""
    if sys.stderr.isatty():
        print(message, file=sys.stderr)


@contextmanager
def show_progress(rtol: float) -> Iterator[None]:
    """Show progress bars if standard error is a terminal. Otherwise a long run writes a line there now and then."""
    if not sys.stderr.isatty():
        with listening(Lines(tuning.LOG_INTERVAL)):
            yield
        return
    with closing(Bars(rtol)) as bars, listening(bars):
        yield

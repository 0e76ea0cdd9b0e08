"""A long call from Python shows its progress in a terminal and in a notebook, and nowhere else."""

import os
import subprocess
import sys
from contextlib import suppress

import nbformat
import pytest
from nbclient import NotebookClient

SETUP = """
import dask, numpy as np, hsspipe as hp
from concurrent.futures import ThreadPoolExecutor
from hsspipe.runtime import tuning

def work():
    A = hp.h2matrix(hp.gallery.sphere(2000), hp.Matern32(5.0), shift=0.1, chunk_size=500)
    hp.solve(A, np.ones(2000), preconditioner=hp.spdhss(A, rank=20))
"""
PROGRAM = (
    SETUP
    + """
def mark(name):
    print("<" + name + ">", flush=True)

tuning.PROGRESS_DELAY_SECONDS = 1000
work()
mark("short")
tuning.PROGRESS_DELAY_SECONDS = 0
with dask.config.set({"hsspipe.progress": False}):
    work()
mark("switched off")
ThreadPoolExecutor(1).submit(work).result()
mark("on a thread")
work()
"""
)


@pytest.mark.slow
@pytest.mark.posix("uses a pseudo-terminal")
def test_a_terminal_shows_only_the_long_calls_of_the_main_program():
    ours, theirs = os.openpty()
    shown = b""
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM], stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as program:
        os.close(theirs)
        with suppress(OSError):  # Linux raises this when the program has ended.
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    quiet, bars = shown.decode().split("<on a thread>")
    assert program.returncode == 0 and quiet.split() == ["<short>", "<switched", "off>"]
    assert all(text in bars for text in ("H² bases", "HSS", "PCG", "iteration", "residual"))


@pytest.mark.slow
def test_a_pipe_gets_nothing():
    assert subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, check=True).stderr == b""


@pytest.mark.slow
def test_a_notebook_shows_one_output_for_each_call_and_then_empties_it():
    shown = []

    class Watching(NotebookClient):
        def process_message(self, message, *arguments):
            shown.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *arguments)

    cell = nbformat.v4.new_code_cell(SETUP + "tuning.PROGRESS_DELAY_SECONDS = 0\nwork()")
    Watching(nbformat.v4.new_notebook(cells=[cell]), timeout=300).execute()
    assert all(any(text in output for output in shown) for text in ("H² bases", "HSS", "PCG"))
    assert [output.get("data") for output in cell.outputs] == 3 * [{"text/plain": ""}]

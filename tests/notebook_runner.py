"""Run a notebook in a process of its own, without paying for Python's start each time.

A fork server imports the libraries that most notebooks use. Each notebook then gets a fork of that
server, in which no other notebook has run.
"""

import multiprocessing
import os
import sys
import tempfile
from importlib import import_module
from pathlib import Path

PRELOADED = [
    "matplotlib.pyplot",
    "matplotlib_inline.backend_inline",
    "nbdev.test",
    "pytest",
    "scipy.stats",
    "formulaic",
    "ipywidgets",
    "mjplit.interface.catalogue",
    "mjplit.interface.saving.saving",
]


def _run(path, environment, log):
    os.environ.update(environment)
    with open(log, "w") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    passed, _ = import_module("nbdev.test").test_nb(path, cell_timeout=None)
    sys.exit(not passed)


def run_notebook(path, environment):
    """Return whether the notebook ran to its end, and what it printed."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload(PRELOADED)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "output.txt"
        process = context.Process(target=_run, args=(path, environment, log))
        process.start()
        process.join()
        return process.exitcode == 0, log.read_text(errors="replace")

"""Run a notebook in a process of its own, without paying for Python's start each time.

A fork server imports the libraries that most notebooks use. Each notebook then gets a fork of that
server, in which no other notebook has run.
"""

import multiprocessing
import os
import sys
import tempfile
import traceback
from functools import cache
from importlib import import_module
from pathlib import Path
from unittest import mock


@cache
def _context():
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["notebook_server"])
    # Before Python 3.12.8 the server does not inherit sys.path.
    with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(sys.path)):
        import_module("multiprocessing.forkserver").ensure_running()
    return context


def _run(path, environment, log):
    os.environ.update(environment)
    with open(log, "w") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    failures = []

    def draw(figure, metadata=None):
        """Draw a picture once. IPython would also crop and encode it, and swallow any error."""
        try:
            figure.canvas.draw()
        except Exception:
            failures.append(traceback.format_exc())

    with mock.patch("matplotlib_inline.backend_inline.display", draw):
        passed, _ = import_module("nbdev.test").test_nb(path, cell_timeout=None)
    sys.exit("\n".join(failures) or not passed)


def run_notebook(path, environment):
    """Return whether the notebook ran to its end, and what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "output.txt"
        process = _context().Process(target=_run, args=(path, environment, log))
        process.start()
        process.join()
        return process.exitcode == 0, log.read_text(errors="replace")

"""Time the import, in fresh interpreters."""

import compileall
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import nan
from pathlib import Path

import mjplit as mj

from .timing import Row, side_by_side


def run(code: str) -> None:
    """Start Python, run `code`, and leave without the time that tidying up takes."""
    subprocess.run([sys.executable, "-c", f"{code}; import os; os._exit(0)"], check=True)


def importing() -> Iterator[Row]:
    """Import mjplit, beside the libraries that it cannot do without."""
    compileall.compile_dir(Path(mj.__file__).parent, quiet=1)  # as installing does
    sides = side_by_side(
        partial(run, "import pandas, scipy.linalg"), partial(run, "import mjplit"), repeats=15
    )
    theirs, ours = (replace(side, memory=nan) for side in sides)
    yield Row("import mjplit", "pandas, scipy.linalg", theirs, ours, within=1.3)

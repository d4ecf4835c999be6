"""Fail unless nbdev can process the notebooks for its own documentation.

This is the part of `nbdev-docs` that comes before Quarto. It runs every exported cell, and every
cell that holds an import, without the cells between them. It works in a scratch copy.
"""

import contextlib
import os
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

from nbdev.processors import FilterDefaults
from nbdev.serve_drv import exec_nb

ROOT = Path(__file__).resolve().parent.parent


def faults(nbs: Path) -> list[str]:
    """Process each notebook below `nbs` in place, and describe those on which nbdev fails."""
    found = []
    for path in sorted(nbs.rglob("*.ipynb")):
        try:
            exec_nb(path, path, FilterDefaults)
        except Exception as error:
            found.append(f"nbs/{path.relative_to(nbs)}: {error}")
    return found


def main() -> None:
    os.environ.update(IN_TEST="1", MPLBACKEND="agg")
    warnings.filterwarnings("error", "Found cells containing imports and other code")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        shutil.copy(ROOT / "pyproject.toml", scratch)
        shutil.copytree(ROOT / "nbs", "nbs", ignore=shutil.ignore_patterns(".*"))
        found = faults(Path("nbs").resolve())
    if found:
        sys.exit("\n\n".join(["nbdev-docs would fail on these notebooks.", *found]))
    print("nbdev can process every notebook for its docs.")


if __name__ == "__main__":
    main()

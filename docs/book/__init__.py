"""Build the tutorial site from the notebooks and the manual: `make docs`."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent

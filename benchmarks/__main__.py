"""Run every benchmark: `make bench`."""

import os
import platform

import numpy as np

from . import mixture, phasetype
from .timing import REPEATS

print(f"Python {platform.python_version()}, NumPy {np.__version__}, {os.cpu_count()} cores")
print(f"Medians of {REPEATS} alternating runs")
for family in (mixture, phasetype):
    print()
    family.main()

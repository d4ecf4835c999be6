"""Run every benchmark: `make bench`."""

import os
import platform

import numpy as np

from . import mixture, phasetype, semimarkov
from .timing import REPEATS

print(f"Python {platform.python_version()}, NumPy {np.__version__}, {os.cpu_count()} cores")
print(f"Medians of {REPEATS} alternating runs")
for family in (mixture, phasetype, semimarkov):
    print()
    family.main()

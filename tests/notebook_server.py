"""What the fork server does once, so that no notebook has to. Importing this module does it."""

import gc
import io
from importlib import import_module

from matplotlib.backends.registry import backend_registry
from matplotlib.figure import Figure

import mjplit

LIBRARIES = [
    "dask.dataframe",
    "formulaic",
    "ipywidgets",
    "matplotlib.pyplot",
    "matplotlib_inline.backend_inline",
    "nbdev.test",
    "numpy.testing",
    "pandas.testing",
    "pytest",
    "scipy.stats",
    "tqdm.auto",
]

for library in LIBRARIES:
    import_module(library)
for name in mjplit.__all__:
    getattr(mjplit, name)

# Matplotlib looks for its backends, fonts and image formats when it first needs them.
backend_registry.list_all()
figure = Figure()
figure.add_subplot(yscale="log")
figure.savefig(io.BytesIO(), format="png")

# A collection in a fork would otherwise visit, and so copy, all that was imported.
gc.freeze()

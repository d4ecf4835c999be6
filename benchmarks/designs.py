"""The models and the data on which benchmarks run."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import mjplit as mj

from .timing import Skipped

# Frydman and Surya (2018), section 5.
DESIGN_2018 = mj.MarkovMixture(
    initial=[0.1, 0.2, 0.3, 0.4],
    mixing=[[0.4, 0.6], [0.5, 0.5], [0.6, 0.4], [0.7, 0.3]],
    generators=[
        [
            [-0.9632, 0.3312, 0.3127, 0.3193],
            [0.3758, -0.9101, 0.3660, 0.1683],
            [0.4107, 0.4378, -0.9994, 0.1509],
            [0.2675, 0.1543, 0.2010, -0.6228],
        ],
        [
            [-0.9519, 0.4795, 0.3039, 0.1685],
            [0.0746, -0.5499, 0.2335, 0.2418],
            [0.1913, 0.0667, -0.2752, 0.0172],
            [0.1627, 0.1663, 0.2614, -0.5904],
        ],
    ],
)

# Frydman and Surya (2022), Table 1.
DESIGN_2022 = mj.MarkovMixture(
    initial=np.full(3, 1 / 3),
    mixing=[[0.5, 0.5], [0.25, 0.75], [0.75, 0.25]],
    generators=[
        [[-1 / 3, 1 / 5, 2 / 15], [1 / 5, -2 / 5, 1 / 5], [1 / 5, 3 / 10, -1 / 2]],
        [[-1 / 2, 2 / 5, 1 / 10], [1 / 5, -2 / 5, 1 / 5], [1 / 15, 4 / 15, -1 / 3]],
    ],
)


def long_table(h: mj.Histories) -> pd.DataFrame:
    """Return simulated histories without absorbing states as sorted rows of id, time and state."""
    spells = h.to_frame()
    last = spells[spells["to"].isna()]
    closing = {"id": last["id"], "start": last["stop"], "from": last["from"]}
    columns = {
        name: np.insert(spells[name].to_numpy(), last.index + 1, values)
        for name, values in closing.items()
    }
    return pd.DataFrame(columns).set_axis(["id", "time", "state"], axis=1)


def data_file(name: str) -> Path:
    """Return a file of the reference data, or skip."""
    path = Path(os.environ.get("MJPLIT_DATA", "")) / name
    if not path.is_file():
        raise Skipped(f"set MJPLIT_DATA to the folder with {name}")
    return path

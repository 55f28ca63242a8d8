"""The draws in the pinned files, from arithmetic that no random generator can change."""

import json
from pathlib import Path

import numpy as np

from streamcv import ControlVariates

FILES = Path(__file__).parent / "files"
COLUMNS = {"names": ["a", "θ", "bad"], "control_names": ["s", "c"]}


def draws(start, stop):
    """F, G and PG. The last target has a NaN at step 700."""
    steps = np.arange(start, stop, dtype=float)
    x = np.column_stack([np.sin(steps**1.5), np.cos(steps * 0.7)])
    f = np.column_stack([x.sum(axis=1), x[:, 0] ** 2, np.where(steps == 700, np.nan, steps)])
    return f, x, 0.3 * x[:, ::-1]


def estimator():
    made = ControlVariates("K", 10, **COLUMNS, reversible=False)
    made.update_many(*draws(0, 5), chain="long", warmup=True)
    made.update_many(*draws(0, 1111), chain="long", divergences=2)
    made.update_many(*draws(1400, 1500), chain="short")
    return made


def add_rows(made, start, stop, chain="long"):
    for row in zip(*draws(start, stop), strict=True):
        made.update(*row, chain=chain)
    return made


def log_density(x):
    return -0.1 * x * x


def neighbours(x):
    return [x - 1, x + 1]


def basis(x):
    return [x, x * x]


def expected(name):
    return json.loads((FILES / "expected.json").read_text("utf-8"))[name]

"""The CmdStan programs that `.ci/stan` compiles from the models in `stan/`."""

import json
from pathlib import Path

import numpy as np

PARAMETERS = ("k", "m", "delta", "sigma_obs", "beta")
_BUILT = Path(__file__).parents[1] / "build" / "stan"


def program(model: str = "trend") -> Path:
    if not (_BUILT / model).exists():
        raise FileNotFoundError(f"{model}.stan is not compiled: run .ci/stan")
    return _BUILT / model


def write_data(path: Path, points: int = 20) -> Path:
    """A trend with one change point and one seasonal wave."""
    t = np.linspace(0, 1, points)
    waves = np.column_stack([np.sin(6 * np.pi * t), np.cos(6 * np.pi * t)])
    y = 0.2 + 0.5 * t + waves @ [0.3, -0.1] + np.random.default_rng(0).normal(0, 0.1, points)
    sizes = {"T": points, "K": 2, "S": 1, "t_change": [0.5]}
    priors = {"sigmas": [1, 1], "tau": 0.5}
    path.write_text(
        json.dumps(sizes | priors | {"t": t.tolist(), "y": y.tolist(), "X": waves.tolist()})
    )
    return path


def arguments(
    data: Path,
    folder: Path,
    seed: int,
    *sampling: str,
    diagnostic: bool = True,
    model: str = "trend",
) -> list[str]:
    """The command line of a run that writes out.csv and diag.csv in `folder`."""
    files = [f"file={folder / 'out.csv'}", *[f"diagnostic_file={folder / 'diag.csv'}"] * diagnostic]
    return [
        str(program(model)),
        "sample",
        *sampling,
        "data",
        f"file={data}",
        "random",
        f"seed={seed}",
        "output",
        *files,
    ]

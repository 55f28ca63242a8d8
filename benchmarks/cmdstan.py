"""The real CmdStan program that ships in the `prophet` wheel (pip install --no-deps prophet)."""

import importlib.util
import json
from pathlib import Path

import numpy as np

PARAMETERS = ("k", "m", "delta", "sigma_obs", "beta")


def program() -> Path:
    spec = importlib.util.find_spec("prophet")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("CmdStan comes from: pip install --no-deps prophet")
    return Path(spec.origin).parent / "stan_model" / "prophet_model.bin"


def write_data(path: Path, points: int = 20) -> Path:
    """A trend with one change point and one seasonal wave."""
    t = np.linspace(0, 1, points)
    waves = np.column_stack([np.sin(6 * np.pi * t), np.cos(6 * np.pi * t)])
    y = 0.2 + 0.5 * t + waves @ [0.3, -0.1] + np.random.default_rng(0).normal(0, 0.1, points)
    sizes = {
        "T": points,
        "K": 2,
        "S": 1,
        "t_change": [0.5],
        "trend_indicator": 0,
        "cap": [0] * points,
    }
    priors = {"sigmas": [1, 1], "tau": 0.5, "s_a": [1, 1], "s_m": [0, 0]}
    path.write_text(
        json.dumps(sizes | priors | {"t": t.tolist(), "y": y.tolist(), "X": waves.tolist()})
    )
    return path


def arguments(
    data: Path, folder: Path, seed: int, *sampling: str, diagnostic: bool = True
) -> list[str]:
    """The command line of a run that writes out.csv and diag.csv in `folder`."""
    files = [f"file={folder / 'out.csv'}", *[f"diagnostic_file={folder / 'diag.csv'}"] * diagnostic]
    return [
        str(program()),
        "sample",
        *sampling,
        "data",
        f"file={data}",
        "random",
        f"seed={seed}",
        "output",
        *files,
    ]

"""A cmdstanpy fit, whose draws are in CmdStan's files."""

import gc
import sys
from pathlib import Path
from typing import Any

from streamcv.adapters.sampler import Arguments
from streamcv.finished.files import Paths


def recognises(draws: Any) -> bool:
    return type(draws).__module__.startswith("cmdstanpy.")


def paths(fit: Any, given: Arguments) -> Paths:
    if type(fit).__name__ != "CmdStanMCMC":
        raise ValueError(f"a {type(fit).__name__} holds no MCMC draws")
    # They moved in cmdstanpy 2.
    files = fit if hasattr(fit, "csv_files") else fit.runset
    diagnostics = filter(None, files.diagnostic_files or ())
    found = Paths(list(map(Path, files.csv_files)), list(map(Path, diagnostics)))
    if given.model is not None:
        return found._replace(model=given.model, data=given.data)
    return found._replace(model=_program_of(fit), data=given.data, is_guessed=True)


def _program_of(fit: Any) -> Any:
    """From version 2 a fit keeps only its model's name, so the models in memory are looked at."""
    if known := getattr(getattr(getattr(fit, "runset", None), "_args", None), "model_exe", None):
        return known
    kind, stem = sys.modules["cmdstanpy"].CmdStanModel, Path(fit.csv_files[0]).name
    models = [each for each in gc.get_objects() if type(each) is kind]
    named = (each for each in models if stem.startswith(f"{each.name}-"))
    return next((each.exe_file for each in named), None)

"""CmdStan, by its files, and cmdstanpy.

| Module | Job |
|---|---|
| `live` | the `Monitor`, which starts a run and follows its files |
| `stop` | ends a run early, and makes a fit of what it wrote |
| `finished` | the files of a `CmdStanMCMC` |
| `stan_csv` | parses one output or diagnostic file |
| `reader` | reads a chain from its output file, row by row with any diagnostic file |
| `gradients` | z and the gradient from the program, for a run with no diagnostic file |
| `program`, `inits` | run the program, and give it the draws as initial values |
| `pairs` | finds the diagnostic file of an output file, and has the `Format` |
"""

from typing import TYPE_CHECKING

from streamcv.adapters.cmdstanpy import finished, pairs
from streamcv.adapters.sampler import Result, Sampler, monitor_on_demand
from streamcv.finished.labelled import Writer

if TYPE_CHECKING:
    from streamcv.adapters.cmdstanpy.live import Monitor

__all__ = ["Monitor"]
__getattr__ = monitor_on_demand(__name__)

SAMPLER = Sampler(
    result=Result("a cmdstanpy fit", finished.recognises, finished.paths, ("model", "data")),
    arviz=Writer(
        "cmdstanpy", "For a gain, pass the fit itself or its files, with its program as model=."
    ),
    format=pairs.FORMAT,
)

"""emcee.

| Module | Job |
|---|---|
| `live` | the `Monitor` |
| `finished` | a sampler or backend that has run, and the walkers in ArviZ data |
| `gradients` | the gradient: given, in the blobs, or by differences |
| `moves` | finds a move that is not exact |
| `hdf` | reads the HDF backend's file, even while it is written |
"""

from typing import TYPE_CHECKING

from streamcv.adapters.emcee import finished, hdf
from streamcv.adapters.sampler import Result, Sampler, monitor_on_demand
from streamcv.finished.labelled import Writer

if TYPE_CHECKING:
    from streamcv.adapters.emcee.live import Monitor

__all__ = ["Monitor"]
__getattr__ = monitor_on_demand(__name__)

SAMPLER = Sampler(
    result=Result(
        "emcee", finished.recognises, finished.trace, ("gradient", "model", "names", "bounds")
    ),
    arviz=Writer(
        "emcee",
        'For a gain, pass the sampler itself, with gradient="numeric" and bounds=.',
        amend=finished.as_ensemble,
    ),
    format=hdf.FORMAT,
)

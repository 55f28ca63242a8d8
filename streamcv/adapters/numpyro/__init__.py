"""NumPyro.

| Module | Job |
|---|---|
| `live` | the `Monitor`, which stands in for the `MCMC`'s kernel |
| `finished` | an `MCMC` that has run |
| `saved` | a saved run, with its model given again |
| `gradients` | z and the gradient at the draws of either |
"""

from typing import TYPE_CHECKING

from streamcv.adapters.numpyro import finished, saved
from streamcv.adapters.sampler import Model, Result, Sampler, monitor_on_demand
from streamcv.finished.labelled import Writer

if TYPE_CHECKING:
    from streamcv.adapters.numpyro.live import Monitor

__all__ = ["Monitor"]
__getattr__ = monitor_on_demand(__name__)

SAMPLER = Sampler(
    result=Result("a NumPyro MCMC", finished.recognises, finished.trace),
    arviz=Writer("numpyro", "For a gain, pass the model as model=, and its arguments as data=."),
    model=Model("a NumPyro model", saved.is_model, saved.add_scores, takes_arrays=True),
)

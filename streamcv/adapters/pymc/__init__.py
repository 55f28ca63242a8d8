"""PyMC, and Bambi.

| Module | Job |
|---|---|
| `live` | the `Monitor`, a callback for `pm.sample` |
| `finished` | a model's gradients at the draws in ArviZ data |
| `same_model` | checks that a model drew a trace |
| `bambi` | between the variables that Bambi reports and those that it samples |
| `model` | a model compiled to give its values, z and the gradient |
| `points` | its points, packed as bytes |
| `labels` | its discrete variables' conditionals, and the gradient with those summed out |
"""

from typing import TYPE_CHECKING

from streamcv.adapters.pymc import finished
from streamcv.adapters.sampler import Model, Sampler, monitor_on_demand
from streamcv.finished.labelled import Writer

if TYPE_CHECKING:
    from streamcv.adapters.pymc.live import Monitor

__all__ = ["Monitor"]
__getattr__ = monitor_on_demand(__name__)

SAMPLER = Sampler(
    arviz=Writer("pymc", "For a gain, pass model=.", amend=finished.with_origin),
    model=Model(
        "a PyMC or Bambi model", finished.is_model, finished.add_scores, finished.in_context
    ),
)

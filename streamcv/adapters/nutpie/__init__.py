"""nutpie.

| Module | Job |
|---|---|
| `live` | the `Monitor`, which reads the trace as it grows |
| `finished` | the gradients and settings that it stores in ArviZ data |
| `model` | a compiled model's names and density |
"""

from typing import TYPE_CHECKING

from streamcv.adapters.nutpie import finished
from streamcv.adapters.sampler import Sampler, monitor_on_demand
from streamcv.finished.labelled import Writer

if TYPE_CHECKING:
    from streamcv.adapters.nutpie.live import Monitor

__all__ = ["Monitor"]
__getattr__ = monitor_on_demand(__name__)

SAMPLER = Sampler(
    arviz=Writer(
        "nutpie",
        "For a gain, pass the PyMC model as model=. Or give nutpie.sample itself "
        "store_gradient=True and store_unconstrained=True.",
        shows_in=finished.shows_in,
        amend=finished.with_stored_gradients,
    ),
)

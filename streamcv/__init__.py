"""Streaming control variates for MCMC."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcv.estimator import ControlVariates
    from streamcv.inference.estimate import Estimate
    from streamcv.inference.stopping import StopRule
    from streamcv.wire.keys import Keys
    from streamcv.wire.publisher import Publisher
    from streamcv.wire.subscriber import Subscriber

__all__ = ["ControlVariates", "Estimate", "Keys", "Publisher", "StopRule", "Subscriber"]

# Imported on first use: a sampler that only publishes never loads SciPy or river.
_HOMES = {
    "ControlVariates": "streamcv.estimator",
    "Estimate": "streamcv.inference.estimate",
    "Keys": "streamcv.wire.keys",
    "Publisher": "streamcv.wire.publisher",
    "StopRule": "streamcv.inference.stopping",
    "Subscriber": "streamcv.wire.subscriber",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamcv' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

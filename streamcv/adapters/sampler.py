"""What `summary` and `follow` need to know of a sampler. Every part is optional."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from streamcv.files.reading import Format
from streamcv.finished.files import Paths
from streamcv.finished.labelled import Writer
from streamcv.finished.trace import Trace


class Arguments(NamedTuple):
    """Those of `summary` that say how to get a run's gradients and names."""

    z: Any
    gradient: Any
    model: Any
    names: Sequence[str] | None
    bounds: Any
    overhead: float
    order: str
    data: Any = None
    is_guessed: bool = False
    """Whether the model was found at hand, and so must prove to be the right one."""


class Result(NamedTuple):
    """The sampler's own object for a run that is over."""

    title: str
    """As in "z= does not apply to …"."""
    recognises: Callable[[Any], bool]
    """It is asked about every object, so it must not import the sampler."""
    load: Callable[[Any, Arguments], Trace | Paths]
    """The draws, or the files that hold them."""
    arguments: tuple[str, ...] = ()
    """Which of z, gradient, model, names, bounds and data apply. Any other is refused."""


class Model(NamedTuple):
    """A `model=` that gives the gradient at the draws in ArviZ data, whoever drew them."""

    title: str
    recognises: Callable[[Any], bool]
    add_scores: Callable[[Trace, Any, Arguments], None]
    """Given the trace, and the ArviZ data or None."""
    at_hand: Callable[[], Any] = lambda: None
    """The model that is meant if none is given, if there is one."""
    takes_arrays: bool = False
    """Whether a dict of arrays will do, in place of ArviZ data."""


class Sampler(NamedTuple):
    result: Result | None = None
    arviz: Writer | None = None
    model: Model | None = None
    format: Format | None = None


def monitor_on_demand(package: str) -> Callable[[str], Any]:
    """A `__getattr__` for a sampler's package, so that `summary` loads no socket library."""

    def attribute(name: str) -> Any:
        if name != "Monitor":
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.live").Monitor

    return attribute

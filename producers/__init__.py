"""The samplers of Dellaportas and Kontoyiannis (2009), one model a file."""

from importlib import import_module
from pathlib import Path

from producers.base import Model

MODELS = (
    "gaussian-sweep",
    "gaussian",
    "gaussian-gamma",
    "beta-bernoulli",
    "poisson-walk",
    "mixture-means",
    "cauchy-normal",
    "probit",
    "mixture",
    "threshold",
    "log-linear",
    "logistic",
)


def model_class(name: str) -> type[Model]:
    if name not in MODELS:
        raise ValueError(f"there is no model {name!r}; choose from {', '.join(MODELS)}")
    module = import_module(f"producers.{name.replace('-', '_')}")
    return getattr(module, name.title().replace("-", ""))


def load(name: str, variant: str | None = None, data: Path | None = None) -> Model:
    return model_class(name)(variant, data)

"""Importing what only an optional extra installs."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{error.name} is not installed. In a clone of streamcv, run: pip install '.[{extra}]'",
            name=error.name,
        ) from error

"""Ways to show a run as it goes: the terminal, JSON lines and a web page."""

from typing import NamedTuple, Protocol

from streamcv.result import Estimate


class Frame(NamedTuple):
    """One moment of a run."""

    estimate: Estimate
    outlook: str = ""
    """How the stop rule stands, in words."""
    prob: float = 0.9
    """The mass of the posterior interval to show."""


class View(Protocol):
    def show(self, frame: Frame) -> None: ...

    def finish(self, frame: Frame) -> None:
        """Show the final result."""

    def close(self) -> None: ...

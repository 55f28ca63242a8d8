"""Ways to show a run as it goes.

| Module | Job |
|---|---|
| `terminal` | the live table |
| `cell` | the same table in a notebook |
| `lines`, `json_lines` | a line of text or of JSON for each update, for pipes and logs |
| `web` | the live page and the saved report |

The sizes and times here are conventions of display. None changes an estimate.
"""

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

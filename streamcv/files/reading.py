"""What the readers of both kinds of file are given."""

import hashlib
import socket
from dataclasses import dataclass, field, replace
from pathlib import Path

from streamcv.controls.columns import GradientColumns
from streamcv.files.inflow import STDIN
from streamcv.run import Chains
from streamcv.state import Chain


@dataclass
class Reading:
    """The user's choices, and what the files of one run must agree on."""

    chains: Chains
    select: tuple[str, ...] = ()
    order: str = "auto"
    decimal: str | None = None
    reversible: bool = True
    thinned: bool = False
    files: int = 1
    first_stan: tuple[str, dict[str, str], list[str], GradientColumns] | None = field(
        default=None, init=False
    )
    """The first CmdStan file's name, settings, column names and controls."""

    def learn(self, *, all_rows: bool) -> None:
        if self.first_stan:
            self.first_stan[-1].verify(self.chains, final=all_rows)
            self.first_stan[-1].learn(self.chains, all_rows=all_rows)

    def open_chain(self, name: str, path: Path, part: str = "", total: int | None = None) -> None:
        chain = Chain(name, reversible=self.reversible, thinned=self.thinned, total=total)
        if path != STDIN and path.is_file():
            # The run id follows from the file, so reading it again never counts it twice.
            identity = f"{socket.gethostname()}\0{path.resolve()}\0{part}".encode(errors="replace")
            chain = replace(chain, run=hashlib.sha256(identity).hexdigest()[:16])
        self.chains.open(chain)

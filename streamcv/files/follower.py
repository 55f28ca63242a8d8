"""Reading several files in turn, as they grow."""

import time
from collections.abc import Sequence
from pathlib import Path

from streamcv.files.inflow import STDIN
from streamcv.files.lines import Line, Tail
from streamcv.files.reading import Reading
from streamcv.files.stan import StanReader
from streamcv.files.table import TableReader
from streamcv.names import listing
from streamcv.result import Alert, Estimate
from streamcv.run import Progress, Source

_MOST_LEADING_COMMENTS = 50


class _File:
    """A file whose kind is known only once it has a first line."""

    def __init__(self, tail: Tail, diagnostic: Tail | None, name: str, reading: Reading) -> None:
        self.tails = [tail, diagnostic] if diagnostic else [tail]
        self._name, self._reading = name, reading
        self._first: list[Line] = []
        self.reader: StanReader | TableReader | None = None

    @property
    def done(self) -> bool:
        return bool(self.reader and self.reader.done)

    @property
    def behind(self) -> bool:
        return self.reader.behind if self.reader else self.tails[0].inflow.waiting

    def has_draws(self, estimate: Estimate) -> bool:
        names = self.reader.chain_names if self.reader else []
        return any(estimate.chains[name].n for name in names if name in estimate.chains)

    def advance(self) -> None:
        if self.reader:
            self.reader.advance()
            return
        tail, *diagnostic = self.tails
        self._first += tail.read()
        texts = [line.text.strip() for line in self._first if line.text.strip()]
        leading = texts[:_MOST_LEADING_COMMENTS]
        if any("stan_version_major" in text for text in leading):
            self.reader = StanReader(tail, next(iter(diagnostic), None), self._name, self._reading)
        elif not tail.ended and texts == leading and all(text.startswith("#") for text in texts):
            return
        elif diagnostic:
            raise tail.fault(None, "it is not a CmdStan output file, so it takes no --diagnostic")
        else:
            self.reader = TableReader(tail, self._name, self._reading)
        first, self._first = self._first, []
        self.reader.advance(first)


class Follower(Source):
    share, patience = 0.1, 10.0

    def __init__(
        self,
        paths: Sequence[Path],
        diagnostics: Sequence[Path],
        reading: Reading,
        *,
        once: bool,
        encoding: str | None = None,
    ) -> None:
        super().__init__(reading.chains)
        if diagnostics and len(diagnostics) != len(paths):
            raise ValueError(
                f"give one --diagnostic for each file: there are {len(diagnostics)} for "
                f"{len(paths)}"
            )
        seen: set[Path] = set()
        for path in (*paths, *diagnostics):
            if path.resolve() in seen:
                raise ValueError(f"{path} is given twice")
            seen.add(path.resolve())
        names = ["stdin" if path == STDIN else path.stem for path in paths]
        if len(set(names)) < len(names):
            names = [str(path) for path in paths]
        tails = [Tail(path, follow=not once, encoding=encoding) for path in (*paths, *diagnostics)]
        reading.files = len(paths)
        self._files = [
            _File(tails[index], tails[len(paths) + index] if diagnostics else None, name, reading)
            for index, name in enumerate(names)
        ]
        self._tails, self._once, self._reading = tails, once, reading
        self._read, self._busy = 0, False
        if once and STDIN not in paths:
            self.quiet_start = self.patience

    def advance(self) -> Progress:
        if self.stopped:
            return Progress(self._read, ended=True)
        for file in self._unfinished():
            file.advance()
        before, self._read = self._read, sum(tail.inflow.count for tail in self._tails)
        behind = [tail for file in self._unfinished() if file.behind for tail in file.tails]
        self._busy = bool(behind) or (self._once and self._read > before)
        if self._read > before or behind:
            self.last_heard = time.monotonic()
        # On a backlog, a fit would be out of date as soon as it was made.
        if self._unfinished() and not (behind or self._once):
            self._reading.learn(all_rows=False)
        return Progress(
            self._read,
            ended=not self._unfinished(),
            unread=self._once or any(tail.inflow.unread for tail in behind),
            pressed=bool(behind),
        )

    def settle(self) -> None:
        self._reading.learn(all_rows=True)

    def pause(self) -> None:
        if not self._busy:
            super().pause()

    def awaited(self, estimate: Estimate) -> int:
        return sum(not file.has_draws(estimate) for file in self._unfinished())

    def stop(self) -> None:
        super().stop()
        if ahead := [file.tails[0].name for file in self._unfinished() if file.behind]:
            self.chains.note(
                "incomplete_file",
                f"Rows came from {listing(ahead)} faster than they could be read, and the rest "
                "are left out. If they are those of a finished run, use --once.",
            )

    def notices(self) -> list[Alert]:
        absent = [tail.name for tail in self._tails if not (tail.inflow.count or tail.ended)]
        message = f"Nothing has come from {listing(absent)} yet."
        return [Alert("incomplete_file", message)] if absent else []

    def silence(self) -> str:
        return f"{self._unfinished()[0].tails[0].name} has not appeared or grown"

    def close(self) -> None:
        for tail in self._tails:
            tail.inflow.close()
        super().close()

    def _unfinished(self) -> list[_File]:
        return [file for file in self._files if not file.done]

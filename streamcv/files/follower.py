"""Reading several files in turn, as they grow."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from streamcv.files.lines import STDIN, Line, Tail
from streamcv.files.source import Reading
from streamcv.files.stan import StanReader
from streamcv.files.table import TableReader
from streamcv.inference.estimate import Alert, Estimate
from streamcv.inference.pace import Pace
from streamcv.inference.stopping import StopRule
from streamcv.names import listing
from streamcv.state.chain import Chain

_PAUSE = 0.05
_MOST_LEADING_COMMENTS = 50


class _File:
    """A file whose kind is known only once it has a first line."""

    def __init__(
        self, tail: Tail, diagnostic: Tail | None, name: str, reading: Reading, alone: bool
    ) -> None:
        self.tails = [tail, diagnostic] if diagnostic else [tail]
        self._name, self._reading, self._alone = name, reading, alone
        self._first: list[Line] = []
        self._reader: StanReader | TableReader | None = None

    @property
    def done(self) -> bool:
        return bool(self._reader and self._reader.done)

    def advance(self) -> None:
        if self._reader:
            self._reader.advance()
            return
        tail, *diagnostic = self.tails
        self._first += tail.read()
        texts = [line.text.strip() for line in self._first if line.text.strip()]
        leading = texts[:_MOST_LEADING_COMMENTS]
        if any("stan_version_major" in text for text in leading):
            self._reader = StanReader(tail, next(iter(diagnostic), None), self._name, self._reading)
        elif not tail.ended and texts == leading and all(text.startswith("#") for text in texts):
            return
        elif diagnostic:
            raise tail.fault(None, "it is not a CmdStan output file, so it takes no --diagnostic")
        else:
            self._reader = TableReader(tail, self._name, self._reading, alone=self._alone)
        first, self._first = self._first, []
        self._reader.advance(first)


class Follower:
    def __init__(
        self,
        paths: Sequence[Path],
        diagnostics: Sequence[Path],
        reading: Reading,
        *,
        once: bool,
        encoding: str | None = None,
    ) -> None:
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
        self._files = [
            _File(
                tails[index],
                tails[len(paths) + index] if diagnostics else None,
                name,
                reading,
                len(paths) == 1,
            )
            for index, name in enumerate(names)
        ]
        self._tails, self._feed, self._once = tails, reading.feed, once
        self._options = reading.feed.options
        self.stopped = False

    def get(self) -> Estimate:
        estimate = self._feed.get()
        if absent := [tail.name for tail in self._tails if not (tail.bytes_read or tail.ended)]:
            alert = Alert("incomplete_file", f"Nothing has come from {listing(absent)} yet.")
            return replace(estimate, warnings=(*estimate.warnings, alert))
        return estimate

    def _chains(self) -> list[Chain]:
        return self._feed.chains()

    def advance(self) -> None:
        """Read a little more of each file."""
        for file in self._files:
            if not file.done:
                file.advance()

    def updates(
        self, interval: float, until: StopRule | None = None, timeout: float | None = None
    ) -> Iterator[Estimate]:
        """Estimates while the files are read. It ends when they do, or when the run may stop."""
        pace, read, last_growth = Pace(interval, share=0.1), 0, time.monotonic()
        shown = None
        while not self.stopped:
            self.advance()
            if all(file.done for file in self._files):
                return
            if read != (read := sum(tail.bytes_read for tail in self._tails)):
                last_growth = time.monotonic()
            elif timeout is not None and time.monotonic() - last_growth > timeout:
                waiting = next(file for file in self._files if not file.done).tails[0].name
                raise TimeoutError(f"{waiting} has not appeared or grown for {timeout:g} seconds")
            elif not self._once or STDIN in (tail.path for tail in self._tails):
                time.sleep(_PAUSE)
            # While nothing grows, a look every few seconds lets chains show as silent.
            state = read, (time.monotonic() - last_growth) // 5
            if state != shown and pace.due:
                with pace.refreshing():
                    shown, estimate = state, self.get()
                met = until is not None and until.met(estimate, len(self._files))
                self.stopped = met and not self._once
                yield estimate
            self.stopped |= self._feed.asked_to_stop and not self._once

    def close(self) -> None:
        for tail in self._tails:
            tail.close()
        self._feed.close()

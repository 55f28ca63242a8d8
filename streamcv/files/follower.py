"""Reading several files in turn, as they grow."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from streamcv.alerts import Alert, about_files
from streamcv.files.formats import registry
from streamcv.files.reading import Reader, Reading
from streamcv.files.search import Found, Search, is_open_ended
from streamcv.files.text.byte_source import STDIN
from streamcv.files.text.lines import Head, Tail
from streamcv.files.text.packing import unpacked_name
from streamcv.names import listing
from streamcv.result import Estimate
from streamcv.run import Progress, Source
from streamcv.state import MAX_CHAINS

# Conventions. A folder is still searched for so long after its last file has ended, since chains
# may run in turn. Longer delays the exit.
_LATE_SECONDS = 2.0
# The share of the time that searching may take. Less finds a new file later in a large folder.
_SEARCH_SHARE = 0.05


class _Unknown(Reader):
    """A file whose format is known only once it has a first line."""

    head: Head | None = None

    def advance(self) -> None:
        self.head = self.tail.peek()

    def known(self, head: Head) -> Reader:
        if len(self.tails) == 1:
            return registry.reader(head, self.tail, self.name, self.reading)
        return registry.paired_reader(head, self.tail, self.name, self.reading, self.tails[1])


class Follower(Source):
    # Conventions. Estimating gets less of the time than it does for a socket, which leaves more
    # for reading.
    share, patience = 0.1, 10.0
    lossless = True

    def __init__(
        self,
        paths: Sequence[Path],
        diagnostics: Sequence[Path],
        reading: Reading,
        *,
        once: bool,
        encoding: str | None = None,
    ) -> None:
        """`paths` may be folders or patterns, unless each has its diagnostic file."""
        super().__init__(reading.chains)
        _check(paths, diagnostics)
        self._once, self._reading, self._encoding = once, reading, encoding
        self._readers: list[Reader] = []
        self._known: set[Path] = set()
        self._ahead: list[str] = []
        self._read, self._busy = 0, False
        stems = [_stem(path) for path in paths]
        self._by_path = len(set(stems)) < len(stems)
        reading.files = len(paths)
        self.search_in([] if diagnostics else paths)
        self._add(list(map(Found, paths, diagnostics)))
        if not once:
            self.chains.on_pipeline = self.learn_in_background
        if once and STDIN not in paths:
            self.quiet_start = self.patience

    def add_frame(self, frame: Any) -> None:
        tail, self._reading.files = Tail(STDIN, follow=False), 1
        tail.name = "the data frame"
        self._readers.append(registry.columnar_reader(tail, "0", self._reading, frame))

    def search_in(self, places: Sequence[Path]) -> None:
        self._search = Search(places, self._reading, self._once, self._encoding)
        self._next_search = 0.0

    def advance(self) -> Progress:
        if self.stopped:
            return Progress(self._read, ended=True)
        if time.monotonic() >= self._next_search:
            self.look_for_files()
        for index, reader in enumerate(self._readers):
            if not reader.done:
                self._advance(index, reader)
        self._add([Found(path) for path in self._reading.given if path not in self._known])
        before, self._read = self._read, sum(reader.progress for reader in self._readers)
        behind = [reader for reader in self._unfinished() if reader.behind]
        # Not file by file: if they fell behind in turn, some backlog would always be a new one.
        if not behind:
            for tail in self._tails():
                tail.source.caught_up = True
        self._busy = bool(behind) or (self._once and self._read != before)
        if self._read != before or behind:
            self.last_heard = time.monotonic()
        if self.chains.pipeline and not (behind or self._once):
            self.chains.pipeline.verify(final=False)
        return Progress(
            self._read,
            ended=not (self._unfinished() or self._more_may_come()),
            unread=self._once or any(reader.unread for reader in behind),
            pressed=bool(behind),
        )

    def look_for_files(self) -> None:
        start = time.monotonic()
        self._add(self._search.new())
        if self._search.open_ended and not self._once:
            self._next_search = start + (time.monotonic() - start) / _SEARCH_SHARE
        elif not self._search.pending:
            self._next_search = math.inf

    def drain(self, failure: str | None) -> None:
        """Read all that there is and end every chain, for a sampler that is known to be over."""
        stopped, self.stopped = self.stopped, False
        self.look_for_files()
        while self._read != (progress := self.advance()).news or progress.pressed:
            pass
        self.chains.fail(failure)
        for reader in self._unfinished():
            reader.finish()
        self.stopped, self._search.pending, self._ahead = stopped, [], []

    def pause(self) -> None:
        if not self._busy:
            super().pause()

    def awaited(self, estimate: Estimate) -> int:
        drawn = {name for name, chain in estimate.chains.items() if chain.n}
        silent = sum(not drawn.intersection(each.chain_names) for each in self._unfinished())
        return max(silent + len(self._search.pending), super().awaited(estimate))

    def stop(self) -> None:
        super().stop()
        self._ahead = [reader.tail.name for reader in self._unfinished() if reader.behind]

    def notices(self) -> list[Alert]:
        tails = self._tails()
        absent = [tail.name for tail in tails if not (tail.source.count or tail.ended)]
        found = [*self._search.notices(), *(a for each in self._readers for a in each.notices())]
        if absent := absent + list(map(str, self._search.pending)):
            found.append(about_files.nothing_yet(files=listing(absent)))
        if cut := [tail.name for tail in tails if tail.source.cut_short and self._once]:
            found.append(about_files.compression_ends_early(files=listing(cut)))
        if self._ahead:
            found.append(about_files.outrun(files=listing(self._ahead)))
        if chain := self._reading.duplicates.found_in:
            found.append(about_files.repeated_draws(chain=chain))
        return found

    def silence(self) -> str:
        names = [
            *(reader.tail.name for reader in self._unfinished()),
            *self._search.pending,
            "nothing",
        ]
        return f"{names[0]} has not appeared or grown"

    def close(self) -> None:
        for reader in self._readers:
            reader.close()
        super().close()

    def _advance(self, index: int, reader: Reader) -> None:
        reader.advance()
        if isinstance(reader, _Unknown) and reader.head:
            self._readers[index] = reader = reader.known(reader.head)
            reader.advance()

    def _add(self, files: Sequence[Found]) -> None:
        reading = self._reading
        taken, given = {reader.name for reader in self._readers}, set(reading.given)
        if len(self._readers) + len(files) > MAX_CHAINS:
            raise ValueError(f"there are more than {MAX_CHAINS} files, which is the limit")
        for path, diagnostic in files:
            name = reading.label + _stem(path)
            name = reading.label + str(path) if self._by_path or name in taken else name
            tails = [
                Tail(each, follow=not self._once, encoding=self._encoding)
                for each in (path, diagnostic)
                if each
            ]
            self._readers.append(reader := _Unknown(tails[0], name, reading))
            reader.tails = tails
            self._known.add(path)
            taken.add(name)
            reading.given += [path] * (path not in given)
            reading.files = max(reading.files, len(self._readers), 1 + self._search.open_ended)
            self.last_heard = time.monotonic()

    def _more_may_come(self) -> bool:
        late = not self._once and time.monotonic() < self.last_heard + _LATE_SECONDS
        return bool(self._search.pending) or (late and self._search.open_ended)

    def _tails(self) -> list[Tail]:
        return [tail for reader in self._readers for tail in reader.tails]

    def _unfinished(self) -> list[Reader]:
        return [reader for reader in self._readers if not reader.done]


def _stem(path: Path) -> str:
    return "stdin" if path == STDIN else unpacked_name(path).stem


def _check(paths: Sequence[Path], diagnostics: Sequence[Path]) -> None:
    if diagnostics and any(map(is_open_ended, paths)):
        raise ValueError(
            "a folder or a pattern needs no --diagnostic: the files are paired for you"
        )
    if diagnostics and len(diagnostics) != len(paths):
        raise ValueError(
            f"give one --diagnostic for each file: there are {len(diagnostics)} for {len(paths)}"
        )
    seen: set[Path] = set()
    for path in (*paths, *diagnostics):
        if path.resolve() in seen:
            raise ValueError(f"{path} is given twice")
        seen.add(path.resolve())

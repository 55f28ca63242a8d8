"""The files that a path, a folder or a pattern stands for, those that appear later too."""

import glob
import re
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from streamcv.alerts import Alert, about_files
from streamcv.files.formats import registry
from streamcv.files.reading import Contents, Format, Reading
from streamcv.files.text.byte_source import STDIN
from streamcv.files.text.lines import Tail, head_of
from streamcv.files.text.packing import unpacked_name
from streamcv.names import listing

# A convention. A file that was judged at this size is not judged again each time that it grows.
_SURE_BYTES = 2**24
# A chain's number has up to three digits, which tells it from a date or a time.
_CHAIN_NUMBER = re.compile(r"(?<!\d)\d{1,3}(?![^\W_])")
_BY_PRODUCTS = re.compile(r"\.(bestfit|minimum)(\.txt)?$|[._-]stdout\.txt$|\.(json|mcmc|p~)$")
"""Of Cobaya, CmdStan and MrBayes. A model's own name may have any of these words."""
_MONTEPYTHON = re.compile(r"\d{4}-\d\d-\d\d_\d+__\d+")
_TREE = re.compile(r"(\[&[RU]\]\s*)?\(.*;")


class Found(NamedTuple):
    path: Path
    diagnostic: Path | None = None


class _Inspection(NamedTuple):
    size: int
    """Of the file, when it was inspected."""
    contents: Contents
    format: Format | None = None


def is_open_ended(place: Path) -> bool:
    return place != STDIN and (
        place.is_dir() or (glob.has_magic(str(place)) and not place.exists())
    )


class Search:
    """Of a folder it takes the newest run of a known sampler, and of a pattern any table too."""

    def __init__(
        self, places: Sequence[Path], reading: Reading, once: bool, encoding: str | None
    ) -> None:
        self._places, self._reading, self._once, self._encoding = places, reading, once, encoding
        self._inspected: dict[Path, _Inspection] = {}
        self._taken: set[Path] = set()
        self._runs: dict[Path, str] = {}
        self._passed: dict[str, None] = {}
        self.pending: list[Path] = []
        """Places and files that should give draws, and have not begun to."""

    @property
    def open_ended(self) -> bool:
        return any(map(is_open_ended, self._places))

    def new(self) -> list[Found]:
        named = [place for place in self._places if not is_open_ended(place)]
        self.pending = [place for place in named if not self._is_ready(place)]
        ready = dict.fromkeys((place for place in named if place not in self.pending), False)
        for place in filter(is_open_ended, self._places):
            ready |= dict.fromkeys(self._within(place), True)
        found = []
        for path, searched in ready.items():
            if path.resolve() in self._taken or self._is_diagnostic(path):
                continue
            found.append(Found(path, self._diagnostic_of(path, ready, anywhere=searched)))
            self._taken.update(each.resolve() for each in found[-1] if each)
        # Its reader will say what is wrong with a diagnostic file that was named without its pair.
        if not self.pending:
            found += [Found(path) for path in named if path.resolve() not in self._taken]
            self._taken.update(path.resolve() for path in named)
        return found

    def notices(self) -> list[Alert]:
        return [about_files.other_runs(files=listing(list(self._passed)))] * bool(self._passed)

    def _is_diagnostic(self, path: Path) -> bool:
        return path in self._inspected and self._inspected[path].contents.is_diagnostic

    def _diagnostic_of(self, path: Path, ready: Iterable[Path], *, anywhere: bool) -> Path | None:
        own = self._inspected.get(path)
        if not (own and own.format and own.format.diagnostics and own.contents.header):
            return None
        others = filter(None, map(self._inspected.get, ready))
        headers = [
            each.contents.header
            for each in others
            if each.format is own.format and each.contents.header
        ]
        return own.format.diagnostics.find(own.contents.header, headers, self.pending, anywhere)

    def _is_ready(self, path: Path) -> bool:
        """A file must have its header before it can be paired."""
        if path.resolve() in self._taken or path == STDIN or (path.exists() and not path.is_file()):
            return True
        return (path.exists() and self._kind(path, deep=False) != "unknown") or self._once

    def _within(self, place: Path) -> list[Path]:
        paths = place.iterdir() if place.is_dir() else map(Path, glob.glob(str(place)))
        kinds = {}
        for path in sorted(paths):
            with suppress(OSError):
                if path.is_file() and not _BY_PRODUCTS.search(path.name):
                    kinds[path] = self._kind(path, deep=True)
        chosen = [path for path, kind in kinds.items() if kind == "draws"]
        if place.is_dir():
            chosen = self._newest_run(place, chosen)
        elif not chosen:
            chosen = [path for path, kind in kinds.items() if kind == "table"]
        runs = set(map(_run_of, chosen))
        late = [path for path, kind in kinds.items() if kind == "unknown" and _run_of(path) in runs]
        if not self._once:
            self.pending += late if chosen else [place]
        elif not chosen:
            raise ValueError(
                f"{place} holds no draws of a sampler that is known. For plain tables, give their "
                "names or a pattern such as '*.csv'"
                if place.is_dir()
                else f"no file of draws matches {place}"
            )
        elif late:
            names = listing([path.name for path in late])
            self._reading.chains.note(about_files.no_draws(files=names))
        return chosen

    def _newest_run(self, folder: Path, paths: list[Path]) -> list[Path]:
        aside = list(filter(self._is_diagnostic, paths))
        if not (paths := [path for path in paths if path not in aside]):
            return []
        if folder not in self._runs:
            self._runs[folder] = _run_of(max(paths, key=lambda path: path.stat().st_mtime))
        others = [path for path in paths if _run_of(path) != self._runs[folder]]
        self._passed |= dict.fromkeys(path.name for path in others)
        return [path for path in paths if path not in others] + aside

    def _kind(self, path: Path, *, deep: bool) -> str:
        """If `deep`, a sampler's log is told from other tables, and --format does not count."""
        size, old = path.stat().st_size, self._inspected.get(path)
        if old:
            kind = old.contents.kind
            if (
                old.size == size
                or kind == "draws"
                or (kind != "unknown" and old.size > _SURE_BYTES)
            ):
                return kind
        try:
            self._inspected[path] = self._inspect(path, size, deep)
        except ValueError:
            self._inspected[path] = _Inspection(size, Contents("other"))
        return self._inspected[path].contents.kind

    def _inspect(self, path: Path, size: int, deep: bool) -> _Inspection:
        head, reading = head_of(path, self._encoding), self._reading
        if not (head.texts or head.binary):
            return _Inspection(size, Contents("unknown"))
        if format := registry.format_of(head, reading.formats, None if deep else reading.format):
            return _Inspection(size, format.contents(path), format)
        return _Inspection(size, self._contents_of_table(path) if deep else Contents("table"))

    def _contents_of_table(self, path: Path) -> Contents:
        tail = Tail(path, follow=True, encoding=self._encoding)
        table, first = registry.delimited(tail, self._reading), None
        with closing(tail.source):
            while not table.header and (tail.waiting or not tail.source.count):
                first = next(filter(None, list(table.read())), None)
        if not table.header:
            return Contents("unknown")
        # RevBayes logs its trees under the same header as its numbers.
        if first and _TREE.fullmatch(first.rows(0, 1).texts(first.width - 1)[0]):
            return Contents("other")
        dialect = registry.dialect_of(None, table.header.names, table.above)
        return Contents("table" if dialect is registry.TABLE else "draws")


def _run_of(path: Path) -> str:
    """Its name without any chain's number. A time stamp is too long to be one."""
    name = unpacked_name(path)
    if _MONTEPYTHON.fullmatch(name.stem):
        return name.stem.partition("__")[0]
    return _CHAIN_NUMBER.sub("#", name.stem) + name.suffix

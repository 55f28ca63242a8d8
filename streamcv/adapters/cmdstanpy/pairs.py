"""Finding the diagnostic file that belongs to a CmdStan output file."""

import os
from contextlib import closing
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from streamcv.adapters.cmdstanpy.reader import SAME_RUN, StanReader, recognises
from streamcv.adapters.cmdstanpy.stan_csv import StanCsv
from streamcv.files.reading import Contents, Diagnostics, Format
from streamcv.files.text.lines import Tail
from streamcv.files.text.packing import unpacked_name


class Start(NamedTuple):
    """Of a CmdStan file."""

    path: Path
    settings: dict[str, str]
    is_diagnostic: bool
    first_row: list[float] | None
    """The sampler's own columns."""


def start_of(path: Path) -> Start | None:
    """None until it has its header."""
    file = StanCsv(Tail(path, follow=False))
    with closing(file.tail.source):
        while not (file.rows or file.ended):
            file.read()
    if not file.names:
        return None
    row = file.take(1, list(range(file.sampler_columns)))[1][0].tolist() if file.rows else None
    return Start(path, file.settings, file.is_diagnostic, row)


def diagnostic_of(
    output: Start, others: list[Start], empty: list[Path], anywhere: bool
) -> Path | None:
    """The one that its header names, if that is among `others`, the `empty` files or `anywhere`.

    Failing that, as after renaming, one of `others` that has the same first row.
    """
    diagnostics = [each for each in others if each.is_diagnostic]
    given = {path.resolve() for path in (*empty, *(each.path for each in diagnostics))}
    for path in _named(output) if output.settings.get("diagnostic_file") else ():
        allowed = anywhere or path.resolve() in given
        if allowed and path.is_file() and _may_belong(output, start_of(path)):
            return path
    alike = [each for each in diagnostics if each.first_row and _may_belong(output, each)]
    return alike[0].path if output.first_row and alike else None


def _may_belong(output: Start, other: Start | None) -> bool:
    if other is None:
        return True
    rows = output.first_row, other.first_row
    same = all(output.settings.get(key) == other.settings.get(key) for key in SAME_RUN)
    return other.is_diagnostic and same and (None in rows or rows[0] == rows[1])


def _named(output: Start) -> list[Path]:
    """Where its header says that the diagnostic file is, allowing for a folder that has moved."""
    outputs, diagnostics = (
        [Path(PureWindowsPath(name).as_posix()) for name in output.settings.get(key, "").split(",")]
        for key in ("output.file", "diagnostic_file")
    )
    own, found = unpacked_name(output.path), []
    packing = output.path.name.removeprefix(own.name)
    for written, diagnostic in zip(outputs, diagnostics, strict=False):
        # With several chains, CmdStan may add _1, _2 and so on to one name.
        number = own.stem.removeprefix(written.stem)
        if own.stem.startswith(written.stem) and (
            not number or (len(outputs) == 1 and number[1:].isdecimal())
        ):
            name = f"{diagnostic.stem}{number}{diagnostic.suffix}"
            way = os.path.relpath(diagnostic.parent, written.parent)
            folders = own.parent / way, own.parent, diagnostic.parent
            found += [folder / f"{name}{end}" for folder in folders for end in (packing, "")]
    return found


def _contents(path: Path) -> Contents:
    start = start_of(path)
    return Contents("draws", start, start.is_diagnostic) if start else Contents("unknown")


FORMAT = Format(
    "stan",
    recognises,
    StanReader,
    _contents,
    Diagnostics("a CmdStan output file", diagnostic_of, StanReader),
    takes_model=True,
)

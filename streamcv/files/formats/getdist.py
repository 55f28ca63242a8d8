"""The chains of CosmoMC, MontePython and GetDist: a weight, −log L, and then the parameters.

They have no header. ROOT.paramnames names the parameters of ROOT.txt and ROOT_1.txt, one to a line,
with * after a derived one. Checked against GetDist 1.7 (chains.py, paramnames.py, mcsamples.py) and
MontePython 3 (io_mp.py, mcmc.py).
"""

import re
from pathlib import Path

from streamcv.alerts import Message, about_files
from streamcv.files.reading import Format, Reader, Reading
from streamcv.files.tables.dialect import Dialect
from streamcv.files.tables.reader import TableReader
from streamcv.files.tables.weights import IMPORTANCE
from streamcv.files.text import numerals
from streamcv.files.text.delimited import Delimited
from streamcv.files.text.header import Header
from streamcv.files.text.lines import Head, Line, Tail
from streamcv.files.text.packing import unpacked_name

_FIRST_COLUMNS = ["weight", "minusloglike"]
_NESTED = re.compile(r"equal_weights|dead(-birth)?\.|phys_live|[-_]ev\.dat$")
"""In the names of the files of MultiNest and PolyChord."""


def _root(path: Path) -> Path | None:
    own = unpacked_name(path)
    if own.suffix != ".txt":
        return None
    stems = [own.stem, re.sub(r"[_.]\d+$", "", own.stem)]
    # MontePython's analysis names one more after the folder, and a restart has none of its own.
    stems += [own.resolve().parent.name] * bool(re.search(r"__\d+$", own.stem))
    roots = (own.parent / stem for stem in stems if stem)
    return next((root for root in roots if Path(f"{root}.paramnames").is_file()), None)


def _is_headless(head: Head) -> bool:
    cells = head.texts[0].split() if head.texts else []
    named = any(re.match(r"#\s*weight\s", line.text) for line in head.lines[:1])
    return (
        len(cells) > len(_FIRST_COLUMNS) and all(map(numerals.is_number, cells[:2])) and not named
    )


def refuse_nested(head: Head, tail: Tail) -> None:
    if _NESTED.search(unpacked_name(tail.path).name) and _is_headless(head):
        raise tail.fault(None, f"by its name, it comes from MultiNest or PolyChord. {IMPORTANCE}")


def _recognises(head: Head) -> bool:
    return _is_headless(head) and _root(head.path) is not None


def _lines(tail: Tail, path: Path) -> list[str]:
    return [line.text.strip() for line in tail.beside(path, follow=False).whole()]


def _open(tail: Tail, name: str, reading: Reading) -> Reader:
    if (root := _root(tail.path)) is None:
        raise tail.fault(None, "a GetDist chain ROOT_1.txt needs its ROOT.paramnames beside it")
    if (path := Path(f"{root}.properties.ini")).is_file():
        pairs = (re.split(r"\s*=\s*", line, maxsplit=1) for line in _lines(tail, path))
        properties = {pair[0]: pair[-1] for pair in pairs}
        if properties.get("sampler") == "nested":
            raise tail.fault(None, f"{path.name} says that it is a nested sample. {IMPORTANCE}")
        if not re.fullmatch(r"1(\.0*)?", temperature := properties.get("temperature", "1")):
            cause = f"{path.name} gives it a temperature of {temperature}"
            raise tail.fault(None, f"{cause}, so its draws are not from the posterior")
    path = Path(f"{root}.paramnames")
    names = [line.split()[0].rstrip("*") for line in _lines(tail, path) if line[0] != "#"]
    header = Header(Line(0, f"{path.name}, with the first two,"), _FIRST_COLUMNS + names, " ")
    dialect = _CHAIN._replace(title=f"{_CHAIN.title}, with the names in {path.name}")
    return TableReader(Delimited(tail, ".", header=header), name, reading, lambda *_: dialect)


def _comment(text: str) -> Message | None:
    return about_files.proposal_changed if "update proposal" in text else None


_CHAIN = Dialect(
    "getdist", "a GetDist chain", lambda *_: True, {"weight": ("weight",)}, comment=_comment
)
FORMAT = Format("getdist", _recognises, _open)

"""A CODA index, which says which rows of each chain's file hold which variable."""

import re
from pathlib import Path

from streamcv.files.text.lines import Head, Tail, head_of, require_decoded
from streamcv.files.text.packing import unpacked_name

# A name has a letter. Only its first is tried, or a wide table's header would take quadratic time.
_ENTRY = re.compile(r'"?([\W\d]*+[^\W\d].*?)"?[\s,;]+"?(\d+)"?[\s,;]+"?(\d+)"?')
_CHAIN = re.compile(r"(chain)?\d+(?=\D*$)", re.IGNORECASE)


def is_index(head: Head) -> bool:
    entries = [_ENTRY.fullmatch(text) for text in head.texts[:2]]
    if not (entries and entries[0] and entries[0][2] == "1"):
        return False
    return all(each and int(each[2]) == int(entries[0][3]) + 1 for each in entries[1:])


def entries(tail: Tail) -> dict[str, range]:
    """Each variable's rows, counting from 0."""
    found, end = {}, 0
    while not tail.ended:
        for line in tail.read().lines():
            if line.is_comment or not line.text.strip():
                continue
            require_decoded(tail, line, line.text)
            hit = _ENTRY.fullmatch(line.text.strip())
            if not hit or not end + 1 == int(hit[2]) <= int(hit[3]) or hit[1] in found:
                raise tail.fault(line, f"it should be a new name, {end + 1}, and a last row")
            found[hit[1]], end = range(end, int(hit[3])), int(hit[3])
    return found


def _belong(index: Path, chain: Path) -> bool:
    """JAGS writes CODAindex.txt and CODAchain1.txt, BUGS coda1.txt, and older ones x.ind, x.out."""
    own, other = (unpacked_name(path).name.lower() for path in (index, chain))
    # JAGS puts what it pools over the chains, such as pD, in CODAchain0.txt and CODAindex0.txt.
    if (pooled := chain.with_name(chain.name.replace("chain0.", "index0."))) != chain:
        return own == unpacked_name(pooled).name.lower() or (
            not pooled.exists() and own == _CHAIN.sub("index", other)
        )
    return own != other and own in (_CHAIN.sub("index", other), re.sub(r"\d*\.out$", ".ind", other))


def chains_of(index: Path) -> list[Path]:
    return sorted(path for path in index.parent.iterdir() if _belong(index, path))


def index_of(chain: Path, given: list[Path]) -> Path | None:
    """The one that is named as it is, or else the only one that was given."""
    named = sorted(path for path in chain.parent.iterdir() if _belong(path, chain))
    others = [] if named else [p for p in given if p.is_file() and is_index(head_of(p))]
    return named[0] if named else others[0] if len(others) == 1 else None

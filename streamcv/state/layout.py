"""The columns of a stream, and a block of its rows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

Array = NDArray[Any]


def default_names(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{index}" for index in range(count))


@dataclass(frozen=True)
class Layout:
    """Chains can be pooled only if their layouts are equal."""

    targets: tuple[str, ...]
    controls: tuple[str, ...] = ()
    has_pg: bool = False
    walkers: int = 1

    @property
    def m(self) -> int:
        return len(self.targets)

    @property
    def k(self) -> int:
        return len(self.controls)

    @property
    def widths(self) -> tuple[int, int, int]:
        """Columns of F, G and PG."""
        return self.m, self.k, self.k if self.has_pg else 0

    @property
    def lagged(self) -> bool:
        """Whether consecutive rows make lag pairs."""
        return self.has_pg and self.walkers == 1

    def difference(self, other: "Layout") -> str:
        """Say how `other` differs from this layout."""
        kinds = ("target", self.targets, other.targets), ("control", self.controls, other.controls)
        for kind, ours, theirs in kinds:
            if len(ours) != len(theirs):
                return f"it has {len(theirs)} {kind}s where the others have {len(ours)}"
        for kind, ours, theirs in kinds:
            for expected, found in zip(ours, theirs, strict=True):
                if expected != found:
                    return f"it has the {kind} {found!r} where the others have {expected!r}"
        if self.has_pg != other.has_pg:
            return "it has pg and the others do not" if other.has_pg else "it lacks pg"
        return f"it has {other.walkers} walkers where the others have {self.walkers}"


class Block(NamedTuple):
    """Consecutive rows. What a stream lacks has zero columns."""

    f: Array
    g: Array
    pg: Array

    @property
    def rows(self) -> int:
        return len(self.f)

    def cut(self, start: int, stop: int | None = None) -> "Block":
        return Block(self.f[start:stop], self.g[start:stop], self.pg[start:stop])

"""The columns of a stream, and a block of its rows."""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcv.names import listing

Array = NDArray[Any]


def default_names(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{index}" for index in range(count))


@dataclass(frozen=True)
class Layout:
    """The names of a stream's columns."""

    targets: tuple[str, ...]
    controls: tuple[str, ...] = ()
    has_pg: bool = False
    walkers: int = 1
    coordinates: tuple[str, ...] = field(default=(), compare=False)
    """Of the z and the gradient that come with the rows. No state keeps those."""

    @property
    def m(self) -> int:
        return len(self.targets)

    @property
    def k(self) -> int:
        return len(self.controls)

    @property
    def widths(self) -> tuple[int, int, int]:
        """Columns of F, G and PG."""
        k = len(self.controls)
        return len(self.targets), k, k if self.has_pg else 0

    @property
    def lagged(self) -> bool:
        """Whether consecutive rows make lag pairs."""
        return self.has_pg and self.walkers == 1

    @property
    def row_size(self) -> int:
        """The bytes of a packed row: F, G and PG, then z and the gradient."""
        return 8 * (sum(self.widths) + 2 * len(self.coordinates))

    def unpacked(self, rows: bytes | memoryview) -> "Block":
        table, d = np.frombuffer(rows).reshape(-1, self.row_size // 8), len(self.coordinates)
        table = table if table.flags.aligned else table.copy()
        edges = [0, *accumulate((*self.widths, d, d) if d else self.widths)]
        return Block(*(table[:, start:stop] for start, stop in pairwise(edges)))

    @property
    def has_polynomials(self) -> bool:
        """Whether the controls are those that `Stein` builds from a gradient, by their names."""
        return self.k > 0 and not self.has_pg and self.controls[0].startswith("d(")

    def without_polynomials(self) -> "Layout":
        return Layout(self.targets, walkers=self.walkers) if self.has_polynomials else self

    def pools_with(self, other: "Layout") -> bool:
        """Polynomial controls come unasked with a gradient, so they need not match."""
        return self == other or self.without_polynomials() == other.without_polynomials()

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
        if self.walkers == other.walkers:
            known, new = (listing(each.coordinates) or "nothing" for each in (self, other))
            return f"it has a gradient in {new}, and the others in {known}"
        return f"it has {other.walkers} walkers where the others have {self.walkers}"


class Block(NamedTuple):
    """Consecutive rows. If a stream lacks G or PG, that has zero columns."""

    f: Array
    g: Array
    pg: Array
    z: Array | None = None
    gradient: Array | None = None
    """Both are NaN in a row that came without them."""
    conditionals: Array | None = None
    """Of latent variables: see `gradients.latent`."""

    @property
    def rows(self) -> int:
        return len(self.f)

    @property
    def gradient_in_g(self) -> bool:
        """Whether G begins with the gradient, as polynomial controls do."""
        gradient = self.gradient
        return gradient is not None and np.array_equal(self.g[:, : gradient.shape[1]], gradient)

    def cut(self, start: int, stop: int | None = None) -> "Block":
        is_whole = not start and stop in (None, len(self.f))
        return self if is_whole else self.taken(slice(start, stop))

    def taken(self, rows: Array | slice) -> "Block":
        return Block(*(part[rows] for part in self if part is not None))

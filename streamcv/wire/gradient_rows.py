"""A Python publisher's rows for a monitor's learner. Decoding raises ValueError for any fault."""

from typing import NamedTuple

import numpy as np

from streamcv.state import Array, Block, Bytes, Header, Map, codec, entry, kept, limits, packed

_VALUES, _VALUES_AND_GRADIENT = ("values",), ("values", "gradient")


class GradientRows(NamedTuple):
    targets: Array
    """The positions of those that are treated."""
    coordinates: tuple[str, ...]
    places: Array
    """Of the rows in their chain's state. They rise."""
    table: Array
    """Those targets' values, then z, then the gradient, but for what is `in_block`."""
    in_block: tuple[str, ...] = ()
    """What the block just before has already, as its F and as the first columns of its G."""

    @classmethod
    def after_block(
        cls, targets: Array, coordinates: tuple[str, ...], places: Array, rows: Block
    ) -> "GradientRows":
        """For some rows of a block that has been sent."""
        assert rows.z is not None and rows.gradient is not None
        if rows.gradient_in_g:
            return cls(targets, coordinates, places, rows.z, _VALUES_AND_GRADIENT)
        return cls(targets, coordinates, places, kept(rows.z, rows.gradient), _VALUES)

    def part(self, which: Array | slice) -> "GradientRows":
        return self._replace(places=self.places[which], table=self.table[which])

    def completed(self, place: int, block: Block) -> "GradientRows | None":
        """From the block that begins at `place`. There are none if that is not their block."""
        index, d = self.places - place, len(self.coordinates) * ("gradient" in self.in_block)
        fits = self.targets.max() < block.f.shape[1] and d <= block.g.shape[1]
        if not (fits and index[0] >= 0 and index[-1] < block.rows):
            return None
        rows = block if len(index) == block.rows else block.taken(index)
        table = np.hstack([rows.f.take(self.targets, axis=1), self.table, rows.g[:, :d]])
        return self._replace(table=table, in_block=())


def encode(rows: GradientRows) -> tuple[Map, Bytes]:
    keys = {"treated": rows.targets.tolist(), "coordinates": rows.coordinates}
    data = packed(np.asarray(rows.places, np.int64), np.asarray(rows.table, float))
    return keys | {"rows": len(rows.places), "in_block": rows.in_block}, data


def decode(source: Map, header: Header, data: Bytes) -> GradientRows:
    listed, coordinates = entry(source, "treated", list), codec.names_entry(source, "coordinates")
    limits.check_coordinates(coordinates)
    m, count = header.layout.m if header.layout else 0, entry(source, "rows", int)
    if not (coordinates and listed and all(type(each) is int and 0 <= each < m for each in listed)):
        raise ValueError("it needs 'coordinates', and 'treated' must be positions among 'names'")
    in_block = tuple(entry(source, "in_block", list, []))
    if in_block not in ((), _VALUES, _VALUES_AND_GRADIENT):
        raise ValueError("'in_block' must be empty, or 'values', or that and 'gradient'")
    width = len(listed) * (not in_block) + len(coordinates) * (2 - ("gradient" in in_block))
    if not count or len(data) != 8 * count * (1 + width):
        raise ValueError(f"its {len(data)} bytes are not {count} rows, 1 or more, with places")
    places = np.frombuffer(data, "<i8", count).astype(np.int64)
    if places.min() < 0 or places.max() >= header.n or (np.diff(places) <= 0).any():
        raise ValueError("the places of its rows must rise, and be under 'n'")
    table = np.frombuffer(data, "<f8", offset=8 * count).reshape(count, width).astype(float)
    return GradientRows(np.array(listed), coordinates, places, table, in_block)

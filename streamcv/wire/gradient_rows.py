"""A Python publisher's rows for a monitor's learner. Decoding raises ValueError for any fault."""

from typing import NamedTuple

import numpy as np

from streamcv.state import Array, Bytes, Header, Map, codec, entry, limits, packed


class GradientRows(NamedTuple):
    targets: Array
    """The positions of those that are treated."""
    coordinates: tuple[str, ...]
    places: Array
    """Of the rows in their chain's state. They rise."""
    table: Array
    """Those targets' values, then z, then the gradient."""

    def part(self, which: Array | slice) -> "GradientRows":
        return self._replace(places=self.places[which], table=self.table[which])


def encode(rows: GradientRows) -> tuple[Map, Bytes]:
    keys = {"treated": rows.targets.tolist(), "coordinates": rows.coordinates}
    data = packed(np.asarray(rows.places, np.int64), np.asarray(rows.table, float))
    return keys | {"rows": len(rows.places)}, data


def decode(source: Map, header: Header, data: Bytes) -> GradientRows:
    listed, coordinates = entry(source, "treated", list), codec.names_entry(source, "coordinates")
    limits.check_coordinates(coordinates)
    m, count = header.layout.m if header.layout else 0, entry(source, "rows", int)
    if not (coordinates and listed and all(type(each) is int and 0 <= each < m for each in listed)):
        raise ValueError("it needs 'coordinates', and 'treated' must be positions among 'names'")
    width = len(listed) + 2 * len(coordinates)
    if not count or len(data) != 8 * count * (1 + width):
        raise ValueError(f"its {len(data)} bytes are not {count} rows, 1 or more, with places")
    places = np.frombuffer(data, "<i8", count).astype(np.int64)
    if places.min() < 0 or places.max() >= header.n or (np.diff(places) <= 0).any():
        raise ValueError("the places of its rows must rise, and be under 'n'")
    table = np.frombuffer(data, "<f8", offset=8 * count).reshape(count, width).astype(float)
    return GradientRows(np.array(listed), coordinates, places, table)

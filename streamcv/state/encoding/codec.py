"""A chain as a msgpack map and a run of numbers: the form used on the wire and on disk.

Nothing decoded is trusted. Every fault raises ValueError, and sizes are checked against the bytes
at hand before anything is allocated.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import msgpack
import numpy as np

from streamcv.alerts import Alert, Alerts
from streamcv.state import controlled
from streamcv.state.chain import Chain
from streamcv.state.controlled import Controlled
from streamcv.state.histogram import distribution
from streamcv.state.inputs import checked_names
from streamcv.state.keeping import packed
from streamcv.state.layout import Array, Block, Layout
from streamcv.state.moments import walkers
from streamcv.state.moments.centred import Moments
from streamcv.state.resolution import MAX_BATCHES, MAX_SEGMENTS, Resolution, stretch_length
from streamcv.state.summary import Summary
from streamcv.state.table import Table

Bytes = bytes | memoryview
Map = dict[str, Any]

# Conventions, far above real use. They keep arithmetic on counts exact, and a header small.
_LARGEST_COUNT = 2**48
_MOST_ALERTS, _LONGEST_ALERT = 8, 2000
_KINDS = {str: "text", bool: "true or false", list: "a list", dict: "a map", bytes: "binary data"}
_REQUIRED: Any = object()
_CHAIN_KEYS: dict[str, type] = {"run": str, "started": float}
_CHAIN_KEYS |= dict.fromkeys(["replaces", "reversible", "thinned", "done"], bool)
_CHAIN_KEYS |= dict.fromkeys(["warmup", "burned", "lost", "divergences"], int)
_FLAGS = "learning", "discrete", "derived"
"""Sent only if they are true."""

# Of the controlled series. Each has a section of its own, which is left out if it is all zero.
_OPTIONAL_COLUMNS = {"refit": controlled.REFIT, "unseen": controlled.UNSEEN}


class Header(NamedTuple):
    """All of a chain but its summary."""

    chain: Chain
    layout: Layout | None
    n: int
    follows: bool
    """Whether the next row makes a lag pair with the last."""


def unpack_map(data: Bytes) -> Map:
    try:
        found = msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise ValueError("it is not valid msgpack") from error
    if not isinstance(found, dict):
        raise ValueError("it is not a msgpack map")
    return found


def entry(source: Map, key: str, kind: type, default: Any = _REQUIRED) -> Any:
    """`source[key]`, checked. An int must be a count, and a float finite."""
    value = source.get(key)
    if value is None:
        if default is _REQUIRED:
            raise ValueError(f"{key!r} is missing")
        return default
    if kind is int:
        # R and JavaScript write whole numbers as floats.
        if type(value) in (int, float) and 0 <= value < _LARGEST_COUNT and value == int(value):
            return int(value)
        raise ValueError(f"{key!r} must be a whole number, 0 or more")
    if kind is float:
        if type(value) in (int, float) and math.isfinite(value):
            return float(value)
        raise ValueError(f"{key!r} must be a finite number")
    if type(value) is not kind:
        raise ValueError(f"{key!r} must be {_KINDS[kind]}")
    return value


def names_entry(source: Map, key: str) -> tuple[str, ...]:
    names = entry(source, key, list, [])
    if set(map(type, names)) - {str}:
        raise ValueError(f"{key!r} must be a list of text")
    return checked_names(repr(key), names)


def encode_header(chain: Chain) -> Map:
    summary = chain.summary
    header: Map = {"chain": chain.name, "n": chain.n, "total": chain.total}
    header |= {key: getattr(chain, key) for key in _CHAIN_KEYS}
    if chain.gradient:
        header["gradient"] = chain.gradient
    header |= {key: True for key in _FLAGS if getattr(chain, key)}
    if chain.bundle > 1:
        header["bundle"] = chain.bundle
    if chain.alerts:
        header["warnings"] = {each.code: each.message[:_LONGEST_ALERT] for each in chain.alerts}
    if warned := {each.code: each.targets for each in chain.alerts if each.targets}:
        header["warned"] = warned
    if summary:
        header["names"] = summary.layout.targets
        header["control_names"] = summary.layout.controls
        header["has_pg"] = summary.layout.has_pg
        header["walkers"] = summary.layout.walkers
        header["follows"] = summary.previous is not None
    return header


def decode_header(header: Map) -> Header:
    own = {key: entry(header, key, kind) for key, kind in _CHAIN_KEYS.items()}
    own |= {"gradient": entry(header, "gradient", str, "")[:16], "alerts": _alerts(header)}
    own |= {key: entry(header, key, bool, False) for key in _FLAGS}
    own["bundle"] = max(entry(header, "bundle", int, 1), 1)
    chain = Chain(entry(header, "chain", str), total=entry(header, "total", int, None), **own)
    n, targets = entry(header, "n", int), names_entry(header, "names")
    if not targets:
        if n:
            raise ValueError("it has draws but no 'names'")
        return Header(chain, None, 0, False)
    layout = Layout(
        targets,
        names_entry(header, "control_names"),
        entry(header, "has_pg", bool),
        entry(header, "walkers", int),
    )
    follows = entry(header, "follows", bool)
    if not layout.walkers or (layout.has_pg and not layout.k) or (follows and not layout.lagged):
        raise ValueError("its 'has_pg', 'walkers' and 'follows' contradict its columns")
    if chain.bundle not in (1, layout.walkers):
        raise ValueError("its 'bundle' is not its 'walkers'")
    return Header(chain, layout, n, follows)


def _alerts(header: Map) -> Alerts:
    given, warned = entry(header, "warnings", dict, {}), entry(header, "warned", dict, {})
    alerts = tuple(
        Alert(str(code), entry(given, code, str), names_entry(warned, code)) for code in given
    )
    lengths = [len(text) for each in alerts for text in (each.code, each.message)]
    if len(alerts) > _MOST_ALERTS or max(lengths, default=0) > _LONGEST_ALERT:
        raise ValueError("its 'warnings' are too many or too long")
    # A chain with no rows yet has no names, but shares its process's warnings.
    names = set(names_entry(header, "names")) if warned else None
    if names and not all(names.issuperset(alert.targets) for alert in alerts):
        raise ValueError("its 'warned' are not all among its 'names'")
    return alerts


def encode_chain(chain: Chain) -> tuple[Map, list[Bytes]]:
    """The header, and the data in parts that are views of the state."""
    header, summary = encode_header(chain), chain.summary
    if summary is None:
        return header, []
    header["non_finite"] = [number for place in summary.non_finite for number in place]
    arrays = [*summary.segments.chunks, summary.open_segment, *summary.batches.chunks]
    arrays += [summary.open_batch] + ([] if summary.previous is None else [summary.previous])
    parts = _parts(arrays)
    if summary.most_batches != MAX_BATCHES:
        header["batches"] = summary.most_batches
    sections: dict[str, tuple[Map, list[Array]]] = {}
    if spread := summary.distribution:
        sections["distribution"] = {"counted": spread.counted}, spread.arrays()
    if own := chain.controlled:
        about = {"targets": len(own.targets), "length": own.length, "pieces": len(own.counts)}
        held_out = own.means[..., : controlled.REFIT.start]
        sections["controlled"] = about, [own.targets.astype(np.int64), own.counts, held_out]
        for name, columns in _OPTIONAL_COLUMNS.items():
            if own.means[..., columns].any():
                sections[name] = {}, [own.means[..., columns]]
    if summary.walker_sums is not None:
        sections["walkers"] = {}, [summary.walker_sums]
    for name, (about, arrays) in sections.items():
        parts += _parts(arrays)
        size = sum(array.nbytes for array in arrays)
        header.setdefault("sections", {})[name] = about | {"bytes": size}
    return header, parts


def decode_chain(source: Map, data: Bytes, header: Header | None = None) -> Chain:
    chain, layout, n, follows = header or decode_header(source)
    if layout is None:
        return chain
    m, k, width = layout.m, layout.k, Moments.width(layout)
    most_batches = entry(source, "batches", int, MAX_BATCHES)
    if most_batches not in (MAX_BATCHES, Resolution.of(m).batches):
        raise ValueError("its 'batches' is not the number for its targets")
    segment_length = stretch_length(n, MAX_SEGMENTS, layout.walkers)
    batch_count = n // stretch_length(n, most_batches, layout.walkers)
    shapes = [
        (-(-n // segment_length), width),
        (batch_count, 2 * m + k),
        (1, m + k),
        (2 * follows, k),
    ]
    data, sections = _sections(source, memoryview(data))
    segments, batches, open_batch, previous = _unpacked(data, [("<f8", shape) for shape in shapes])
    spread = None
    if "distribution" in sections:
        about, section = sections["distribution"]
        counted = entry(about, "counted", int)
        arrays = _unpacked(section, distribution.formats(layout, n, counted))
        spread = distribution.from_arrays(layout, counted, arrays)
    sums = None
    if "walkers" in sections:
        (sums,) = _unpacked(sections["walkers"][1], [("<f8", walkers.shape(layout))])
    full, moments = n // segment_length, Moments(layout, segments)
    counts = np.minimum(segment_length, n - segment_length * np.arange(len(segments)))
    if (moments.count != counts).any() or (moments.squares < 0).any():
        raise ValueError("its segments do not fit its count of draws")
    places = entry(source, "non_finite", list)
    if len(places) % 2 or set(map(type, places)) - {int}:
        raise ValueError("'non_finite' must be pairs of whole numbers")
    summary = Summary(
        layout,
        n,
        Table.of(segments[:full]),
        tuple(segments[full:]),
        Table.of(batches),
        open_batch[0],
        previous if follows else None,
        tuple(zip(places[::2], places[1::2], strict=True)),
        most_batches,
        spread,
        sums,
    )
    series = _controlled(layout, sections) if "controlled" in sections else None
    return replace(chain, summary=summary, controlled=series)


def _controlled(layout: Layout, sections: dict[str, tuple[Map, Bytes]]) -> Controlled:
    about, data = sections["controlled"]
    count, length, subsegments = (entry(about, key, int) for key in ("targets", "length", "pieces"))
    shapes = (
        ("<i8", (count,)),
        ("<f8", (subsegments,)),
        ("<f8", (count, subsegments, controlled.REFIT.start)),
    )
    targets, counts, means = _unpacked(data, shapes)
    steps, rest = divmod(length, layout.walkers)
    if not (
        0 < count <= controlled.MOST_TARGETS
        and subsegments <= controlled.most_subsegments(count)
        and (steps.bit_count(), rest) == (1, 0)
        and (np.diff(targets, prepend=-1, append=layout.m) > 0).all()
        and ((targets >= 0) & (targets < layout.m)).all()
        and ((counts >= 0) & np.isfinite(counts)).all()
    ):
        raise ValueError("its controlled series do not fit its targets or its subsegments")
    found = Controlled(targets, length, counts, means)
    for name, columns in _OPTIONAL_COLUMNS.items():
        if name in sections:
            part = found.means[..., columns]
            (part[:],) = _unpacked(sections[name][1], [("<f8", part.shape)])
    return found


def encode_block(block: Block) -> Bytes:
    return packed(block.f, block.g, block.pg)


def decode_block(layout: Layout, rows: int, data: Bytes) -> Block:
    return Block(*_unpacked(data, [("<f8", (rows, width)) for width in layout.widths]))


def _sections(source: Map, data: memoryview) -> tuple[memoryview, dict[str, tuple[Map, Bytes]]]:
    """Sections follow the data of format 1, in order. A reader passes over unknown ones."""
    sections: dict[str, tuple[Map, Bytes]] = {}
    listed = entry(source, "sections", dict, {})
    for name in reversed(listed):
        about = entry(listed, name, dict)
        if (start := len(data) - entry(about, "bytes", int)) < 0:
            raise ValueError(f"it has too few bytes for its section {name!r}")
        data, sections[name] = data[:start], (about, data[start:])
    return data, sections


def _parts(arrays: list[Array]) -> list[Bytes]:
    little = (np.ascontiguousarray(array, array.dtype.newbyteorder("<")) for array in arrays)
    return [array.reshape(-1).view(np.uint8).data for array in little]


def _unpacked(data: Bytes, formats: Sequence[tuple[str, tuple[int, ...]]]) -> list[Array]:
    sizes = [np.dtype(kind).itemsize * math.prod(shape) for kind, shape in formats]
    if len(data) != sum(sizes):
        raise ValueError(f"it has {len(data)} bytes of numbers where {sum(sizes)} are due")
    start, arrays = 0, []
    for size, (kind, shape) in zip(sizes, formats, strict=True):
        values = np.frombuffer(data, kind, math.prod(shape), start).reshape(shape)
        arrays.append(values if values.flags.aligned else values.copy())
        start += size
    return arrays

"""Encoding and decoding the messages. Decoding raises ValueError for any fault."""

import math
import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import msgpack

from streamcv.state import Block, Bytes, Chain, Header, Map, codec, entry, limits

VERSION = 1
TOPIC = b"streamcv"
FORMAT_2 = b"2." + TOPIC
"""The topic of snapshots in format 2. Whoever does not subscribe to it never sees one."""
MONITOR = TOPIC + b".monitor."
"""A monitor subscribes to this followed by its id, so publishers see it come and go."""
SUBSCRIBE, UNSUBSCRIBE = b"\x01", b"\x00"
STOP = TOPIC + b".stop"
"""A subscription, so that it reaches each publisher once, however late it joins. A repeat
would reset the connection of a producer that has just closed, and lose its last rows."""
RESEND = b"resend"
ACK = b"ack"

Frames = list[bytes]

_BLOCK_BYTES = 2**20


class Row(NamedTuple):
    """The minimal message."""

    chain: str
    run: str
    step: int
    widths: tuple[int, ...]
    """Of state, g and pg. All are zero in a bare end marker."""
    values: bytes
    names: tuple[str, ...]
    control_names: tuple[str, ...]
    warmup: bool
    divergent: bool
    done: bool
    reversible: bool
    thinned: bool
    total: int | None


class Update(NamedTuple):
    """A block, a snapshot or a status. The header of a block is the chain just before it."""

    header: Header
    block: Block | None = None
    snapshot: Chain | None = None


def status(chain: Chain) -> Frames:
    return _frames("status", codec.encode_header(chain), b"")


def snapshot(chain: Chain) -> Frames:
    header, parts = codec.encode_chain(chain)
    return [FORMAT_2, *_frames("snapshot", header, b"".join(parts))[1:]]


def snapshot_in_format_1(chain: Chain) -> Frames:
    header, parts = codec.encode_chain(chain.in_format_1())
    return _frames("snapshot", header | {"has_format_2": True}, b"".join(parts))


def blocks(chain: Chain, block: Block, follows: bool) -> Iterator[Frames]:
    """Messages for `block`, which holds the last rows of `chain`."""
    header = codec.encode_header(chain)
    walkers, row_bytes = header["walkers"], 8 * sum(part.shape[1] for part in block)
    most = max(_BLOCK_BYTES // (row_bytes * walkers), 1) * walkers
    for start in range(0, block.rows, most):
        piece = block.cut(start, start + most)
        place = {"n": chain.n - block.rows + start, "rows": piece.rows}
        if not start:
            place["follows"] = follows
        yield _frames("block", header | place, codec.encode_block(piece))


def request(kind: bytes, words: Iterable[str]) -> bytes:
    """A message from a monitor to all publishers."""
    return b" ".join([kind, *(word.encode() for word in words)])


def _frames(kind: str, header: Map, data: bytes) -> Frames:
    return [TOPIC, msgpack.packb({"v": VERSION, "type": kind} | header), data]


def decode(frames: Sequence[Bytes]) -> Row | Update:
    if len(frames) not in (2, 3) or frames[0] not in (TOPIC, FORMAT_2):
        raise ValueError("it is not the frame 'streamcv' followed by one or two more")
    if len(frames[1]) > limits.MAX_HEADER:
        raise ValueError(f"its map is over the limit of {limits.MAX_HEADER >> 20} MiB")
    source = codec.unpack_map(frames[1])
    if (version := entry(source, "v", int)) != VERSION:
        raise ValueError(f"it has protocol version {version}, and this streamcv reads {VERSION}")
    return _row(source) if len(frames) == 2 else _update(source, frames[2])


def _update(source: Map, data: Bytes) -> Update:
    kind, header = entry(source, "type", str), codec.decode_header(source)
    limits.check_name(header.chain.name)
    limits.check_name(header.chain.run)
    if header.layout:
        limits.check_columns(header.layout.m, header.layout.k)
    if kind == "status" or (kind == "snapshot" and entry(source, "has_format_2", bool, False)):
        return Update(header)
    if kind == "snapshot":
        return Update(header, snapshot=codec.decode_chain(source, data, header))
    if kind == "block" and header.layout:
        rows = entry(source, "rows", int)
        if rows % header.layout.walkers:
            raise ValueError("its rows are not whole steps of the ensemble")
        return Update(header, block=codec.decode_block(header.layout, rows, data))
    raise ValueError("its 'type' is not status, snapshot, or block with 'names'")


def _row(source: Map) -> Row:
    chain = source.get("chain")
    name = limits.check_name(str(chain) if type(chain) is int else entry(source, "chain", str))
    state, g, pg = (_listed(source, key) for key in ("state", "g", "pg"))
    limits.check_columns(len(state), len(g))
    done = entry(source, "done", bool, False)
    if not state and (g or not done):
        raise ValueError("'state' is missing")
    if pg and len(pg) != len(g):
        raise ValueError(f"'pg' has {len(pg)} values but 'g' has {len(g)}")
    names, control_names = (codec.names_entry(source, key) for key in ("names", "control_names"))
    if state and (len(names) not in (0, len(state)) or len(control_names) not in (0, len(g))):
        raise ValueError("it has more or fewer names than values")
    values = state + g + pg
    if None in values:
        values = [math.nan if value is None else value for value in values]
    try:
        packed = struct.pack(f"{len(values)}d", *values)
    except struct.error as error:
        raise ValueError("'state', 'g' and 'pg' must be lists of numbers") from error
    return Row(
        chain=name,
        run=f"{name} {limits.check_name(entry(source, 'run', str, ''))}",
        step=entry(source, "step", int),
        widths=(len(state), len(g), len(pg)),
        values=packed,
        names=names,
        control_names=control_names,
        warmup=entry(source, "warmup", bool, False),
        divergent=entry(source, "divergent", bool, False),
        done=done,
        reversible=entry(source, "reversible", bool, True),
        thinned=entry(source, "thinned", bool, False),
        total=entry(source, "total", int, None),
    )


def _listed(source: Map, key: str) -> list[float | None]:
    """R and Julia write a vector of length one as a bare number."""
    value = source.get(key)
    return value if type(value) is list else [] if value is None else [value]

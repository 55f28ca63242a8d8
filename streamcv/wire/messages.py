"""Encoding and decoding the messages. Decoding raises ValueError for any fault."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import msgpack

from streamcv.state import Block, Bytes, Chain, Header, Map, codec, entry, limits
from streamcv.wire import gradient_rows, minimal
from streamcv.wire.gradient_rows import GradientRows

VERSION = 1
TOPIC = b"streamcv"
FORMAT_2 = b"2." + TOPIC
"""The topic of snapshots in format 2. Whoever does not subscribe to it never sees one."""
GRADIENTS = b"3." + TOPIC
"""The topic of z and the gradient. Whoever subscribes to it learns controls from them."""
MONITOR = TOPIC + b".monitor."
"""A monitor subscribes to this followed by its id, so publishers see it come and go."""
SUBSCRIBE, UNSUBSCRIBE = b"\x01", b"\x00"
STOP = TOPIC + b".stop"
"""A subscription, so that it reaches each publisher once, however late it joins. A repeat
would reset the connection of a producer that has just closed, and lose its last rows."""
RESEND = b"resend"
ACK = b"ack"
UNSAVED = b"unsaved"
SEEN = b"seen"
MOST_IN_ROSTER = 256

Frames = list[Bytes]

# A convention: large enough that a header is a small part, and small enough to queue. Rows
# with gradients are a few times longer, and take two messages.
_BLOCK_BYTES, _BLOCK_BYTES_WITH_GRADIENTS = 2**20, 2**22


class Roster(NamedTuple):
    """Chains that other monitors have had, for one that has just joined."""

    monitor: str
    names: dict[str, str]
    """By run."""


class Update(NamedTuple):
    """A block, a snapshot, gradients or a status. A block's header is the chain just before it."""

    header: Header
    block: Block | None = None
    snapshot: Chain | None = None
    gradients: GradientRows | None = None


def status(chain: Chain) -> Frames:
    return _frames("status", codec.encode_header(chain), b"")


def snapshot(chain: Chain) -> Frames:
    header, parts = codec.encode_chain(chain)
    return [FORMAT_2, *_frames("snapshot", header, b"".join(parts))[1:]]


def snapshot_in_format_1(chain: Chain) -> Frames:
    header, parts = codec.encode_chain(chain.in_format_1())
    return _frames("snapshot", header | {"has_format_2": True}, b"".join(parts))


def blocks(
    chain: Chain,
    block: Block,
    follows: bool,
    for_learner: Callable[[int, Block], GradientRows] | None = None,
) -> Iterator[Frames]:
    """Messages for `block`, which holds the last rows of `chain`.

    Each is followed by its gradients, if there is `for_learner` to give those from a place on.
    """
    header = codec.encode_header(chain)
    sent = [each for each in block[: 4 if for_learner else 3] if each is not None]
    walkers, row_bytes = header["walkers"], 8 * sum(part.shape[1] for part in sent)
    size = _BLOCK_BYTES_WITH_GRADIENTS if for_learner else _BLOCK_BYTES
    most = max(size // (row_bytes * walkers), 1) * walkers
    for start in range(0, block.rows, most):
        part, first = block.cut(start, start + most), chain.n - block.rows + start
        place = {"n": first, "rows": part.rows} | ({} if start else {"follows": follows})
        yield _frames("block", header | place, codec.encode_block(part))
        if for_learner:
            yield from gradients(chain, for_learner(first, part))


def gradients(chain: Chain, rows: GradientRows) -> Iterator[Frames]:
    most = max(_BLOCK_BYTES_WITH_GRADIENTS // (8 * rows.table.shape[1]), 1)
    for start in range(0, len(rows.places), most):
        keys, data = gradient_rows.encode(rows.part(slice(start, start + most)))
        # The chain is not over for a monitor until all of these have come.
        header = codec.encode_header(chain) | keys | {"done": False}
        yield [GRADIENTS, *_frames("gradients", header, data)[1:]]


def request(kind: bytes, words: Iterable[str]) -> bytes:
    """A message from a monitor to all publishers."""
    return b" ".join([kind, *(word.encode() for word in words)])


def seen(names: dict[str, str]) -> bytes:
    """A request that tells publishers which chains a monitor has."""
    return SEEN + b" " + msgpack.packb({"runs": names})


def names_seen(words: bytes) -> dict[str, str]:
    return _roster(codec.unpack_map(words))


def roster(monitor: str, names: dict[str, str]) -> Frames:
    return [FORMAT_2, *_frames("roster", {"to": monitor, "runs": names}, b"")[1:]]


def _frames(kind: str, header: Map, data: Bytes) -> Frames:
    return [TOPIC, msgpack.packb({"v": VERSION, "type": kind} | header), data]


def decode(frames: Sequence[Bytes]) -> minimal.Rows | Update | Roster:
    if len(frames) not in (2, 3) or frames[0] not in (TOPIC, FORMAT_2, GRADIENTS):
        raise ValueError("it is not the frame 'streamcv' followed by one or two more")
    if len(frames[1]) > limits.MAX_HEADER:
        raise ValueError(f"its map is over the limit of {limits.MAX_HEADER >> 20} MiB")
    source = codec.unpack_map(frames[1])
    if (version := entry(source, "v", int)) != VERSION:
        raise ValueError(f"it has protocol version {version}, and this streamcv reads {VERSION}")
    if len(frames) == 2:
        return minimal.one_row(source)
    if source.get("type") is None and source.get("columns") is not None:
        return minimal.block(source, frames[2])
    if source.get("type") == "roster":
        return Roster(entry(source, "to", str), _roster(source))
    return _update(source, frames[2])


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
    if kind == "gradients":
        return Update(header, gradients=gradient_rows.decode(source, header, data))
    if kind == "block" and header.layout:
        rows = entry(source, "rows", int)
        if rows % header.layout.walkers:
            raise ValueError("its rows are not whole steps of the ensemble")
        return Update(header, block=codec.decode_block(header.layout, rows, data))
    raise ValueError("its 'type' is not status, snapshot, gradients, or block with 'names'")


def _roster(source: Map) -> dict[str, str]:
    given = entry(source, "runs", dict)
    if len(given) > MOST_IN_ROSTER or {type(text) for pair in given.items() for text in pair} - {
        str
    }:
        raise ValueError(f"'runs' must map at most {MOST_IN_ROSTER} runs to their names")
    return {run[: 2 * limits.MAX_NAME + 1]: limits.check_name(name) for run, name in given.items()}

"""Compressed bytes, unpacked as they come and a bounded amount at a time."""

import bz2
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from streamcv.files import limits

_KINDS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": lambda: zlib.decompressobj(16 + zlib.MAX_WBITS),
    **{b"BZh%d1A" % level: bz2.BZ2Decompressor for level in range(1, 10)},
    b"\xfd7zXZ\0": lambda: lzma.LZMADecompressor(memlimit=limits.MOST_TO_UNPACK_XZ),
}
# The longest of those signatures.
MAGIC_BYTES = 6
# Input is given in slices of this size, so that it is known how much of it made the output.
_SLICE_BYTES = 2**12


def unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path


class Unpacker:
    """Several streams may follow one another, as after `cat` or an append."""

    def __init__(self, new: Callable[[], Any]) -> None:
        self._new, self._stream, self._input = new, new(), memoryview(b"")
        self._packed = self._unpacked = 0
        self._is_hungry = True
        self.needs_input = True
        """Whether all that it was given has come out."""

    @classmethod
    def of(cls, head: bytes) -> "Unpacker | None":
        return next((cls(new) for magic, new in _KINDS.items() if head.startswith(magic)), None)

    @property
    def whole(self) -> bool:
        return self._stream.eof

    def unpack(self, data: bytes, most: int) -> bytes:
        self._input, found = (
            memoryview(bytes(self._input) + data) if data else self._input,
            bytearray(),
        )
        while self._input or not self._is_hungry:
            # What may soon be refused is unpacked ahead, as that is far quicker than reading it.
            suspect = self._unpacked + len(found) > limits.MOST_EXPANSION * self._packed
            if len(found) >= most and not suspect:
                break
            found += self._next(most - len(found) % most)
            limits.check_expansion(self._packed, self._unpacked + len(found))
        self._unpacked += len(found)
        self.needs_input = not self._input and self._is_hungry
        return bytes(found)

    def _next(self, most: int) -> bytes:
        stream, data = self._stream, getattr(self._stream, "unconsumed_tail", b"")
        if self._is_hungry:
            data, self._input = bytes(self._input[:_SLICE_BYTES]), self._input[_SLICE_BYTES:]
            self._packed += len(data)
        elif stream.eof:
            data = stream.unused_data
        if stream.eof:
            if not (data := data.lstrip(b"\0")):
                self._is_hungry = True
                return b""
            stream = self._stream = self._new()
        try:
            found = stream.decompress(data, most)
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"it is compressed, but damaged ({error})") from None
        self._is_hungry = not stream.unused_data if stream.eof else len(found) < most
        return found

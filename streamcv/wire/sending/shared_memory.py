"""Passing a large value between processes by reference, so that one can hold it and never read it.

It lies in a file in memory that has no name, and so goes with the last process that holds it. Only
Linux has those. Elsewhere the value is passed whole.
"""

import mmap
import os
import pickle
import weakref
from contextlib import suppress
from typing import IO, Any, NamedTuple

# Each array begins on a cache line.
_ALIGNMENT = 64
# A convention. Each takes two descriptors, of which a sampler with many chains must not run short.
_MOST_FILES = 16

_open_files: "weakref.WeakSet[SharedFile]" = weakref.WeakSet()


class Address(NamedTuple):
    """By which a child process finds its parent's file."""

    path: str
    identity: tuple[int, int]

    def opened(self, mode: str = "rb") -> IO[bytes]:
        # In a container, the path may lead to some other process's file.
        if _identity(self.path) != self.identity:
            raise FileNotFoundError(self.path)
        return open(self.path, mode)

    def mapped(self) -> mmap.mmap:
        with self.opened() as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


class SharedFile:
    """It stays open while this object lives. If none can be had, it has no address."""

    def __init__(self) -> None:
        self.address: Address | None = None
        if len(_open_files) >= _MOST_FILES:
            return
        _open_files.add(self)
        with suppress(AttributeError, OSError):
            descriptor = self.descriptor = os.memfd_create("streamcv")
            weakref.finalize(self, os.close, descriptor).atexit = False
            self.address = Address(f"/proc/{os.getpid()}/fd/{descriptor}", _identity(descriptor))


class Stored(NamedTuple):
    """A value's pickle, with where its arrays lie in a file."""

    address: Address
    pickled: bytes
    places: list[slice]


def stored(value: Any, address: Address | None) -> Any:
    """A `Stored`, or the value itself if the file cannot be written."""
    with suppress(OSError):
        if address:
            arrays: list[pickle.PickleBuffer] = []
            pickled, places = pickle.dumps(value, 5, buffer_callback=arrays.append), []
            with address.opened("r+b") as file:
                for array in arrays:
                    start = file.tell()
                    places.append(slice(start, start + file.write(array.raw())))
                    file.write(bytes(_ALIGNMENT - file.tell() % _ALIGNMENT))
            return Stored(address, pickled, places) if arrays else value
    return value


def loaded(value: Any) -> Any:
    """The inverse of `stored`. An array takes no memory here until it is read."""
    if not isinstance(value, Stored):
        return value
    data = memoryview(value.address.mapped())
    return pickle.loads(value.pickled, buffers=[data[place] for place in value.places])


def _identity(file: int | str) -> tuple[int, int]:
    status = os.stat(file)
    return status.st_dev, status.st_ino

"""Passing a large value between processes by reference, so that one can hold it and never read it.

It lies in a file in memory that has no name, and so goes with the last process that holds it. Only
Linux has those. Elsewhere the value is passed whole.
"""

import mmap
import os
import pickle
import threading
import weakref
from contextlib import suppress
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from streamcv.state import Array

# Each array begins on a cache line.
_ALIGNMENT = 64
# A convention. Each takes two descriptors, of which a sampler with many chains must not run short.
_MOST_FILES = 16
# Conventions. The room for tables, which takes memory only as it is used; and the size under which
# a table passes as cheaply whole.
_ROOM_FOR_TABLES, _SMALLEST_TABLE = 2**27, 2**17

_open_files: "weakref.WeakSet[SharedFile]" = weakref.WeakSet()
_current_tables: "weakref.WeakSet[SharedTables]" = weakref.WeakSet()


class Address(NamedTuple):
    """By which a child process finds its parent's file."""

    path: str
    identity: tuple[int, int]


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


class StoredTable(NamedTuple):
    """Where one of `SharedTables` lies."""

    address: Address
    start: int
    shape: tuple[int, ...]


class SharedTables:
    """A file of tables. Each one's space is used again once nothing refers to it."""

    def __init__(self) -> None:
        self._file, self._lock = SharedFile(), threading.Lock()
        self._tables = weakref.WeakValueDictionary[int, Array]()
        """By where they start."""

    @classmethod
    def current(cls) -> "SharedTables":
        """One serves all who hold it, so that a chain can use the memory that another has left."""
        _current_tables.add(tables := next(iter(_current_tables), None) or cls())
        return tables

    def copy(self, *columns: Array) -> Array:
        """These side by side: in the file, if they are worth it and there is room."""
        shape = len(columns[0]), sum(part.shape[1] for part in columns)
        return np.concatenate(columns, axis=1, out=self._empty(shape))

    def reference(self, table: Array) -> StoredTable | Array:
        """For `loaded`. It holds good only while the table is held."""
        with self._lock:
            starts = [start for start, each in self._tables.items() if each is table]
        address = self._file.address
        return StoredTable(address, starts[0], table.shape) if starts and address else table

    @cached_property
    def _memory(self) -> mmap.mmap | None:
        with suppress(OSError):
            if self._file.address:
                os.ftruncate(self._file.descriptor, _ROOM_FOR_TABLES)
                return mmap.mmap(self._file.descriptor, _ROOM_FOR_TABLES)
        return None

    def _empty(self, shape: tuple[int, int]) -> Array:
        size, start = 8 * shape[0] * shape[1], 0
        if size < _SMALLEST_TABLE or self._memory is None:
            return np.empty(shape)
        with self._lock:
            for taken, other in sorted(self._tables.items()):
                if taken >= start + size:
                    break
                start = taken + other.nbytes
            if start + size > len(self._memory):
                return np.empty(shape)
            table = self._tables[start] = np.ndarray(shape, float, self._memory, start)
        return table


def stored(value: Any, address: Address | None) -> Any:
    """A `Stored`, or the value itself if the file cannot be written."""
    with suppress(OSError):
        # In a container, the path may lead to some other process's file.
        if address and _identity(address.path) == address.identity:
            arrays: list[pickle.PickleBuffer] = []
            pickled, places = pickle.dumps(value, 5, buffer_callback=arrays.append), []
            with open(address.path, "r+b") as file:
                for array in arrays:
                    start = file.tell()
                    places.append(slice(start, start + file.write(array.raw())))
                    file.write(bytes(_ALIGNMENT - file.tell() % _ALIGNMENT))
            return Stored(address, pickled, places) if arrays else value
    return value


def loaded(value: Any) -> Any:
    """The inverse of `stored`, whose arrays take no memory until read, and of `reference`."""
    if not isinstance(value, Stored | StoredTable):
        return value
    if _identity(value.address.path) != value.address.identity:
        raise FileNotFoundError(value.address.path)
    with open(value.address.path, "rb") as file:
        if isinstance(value, StoredTable):
            return np.fromfile(file, float, prod(value.shape), offset=value.start).reshape(
                value.shape
            )
        data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    return pickle.loads(value.pickled, buffers=[data[place] for place in value.places])


def _identity(file: int | str) -> tuple[int, int]:
    status = os.stat(file)
    return status.st_dev, status.st_ino


if hasattr(os, "register_at_fork"):
    # Both processes then hold the tables, and neither knows when the other has done with them.
    os.register_at_fork(before=_current_tables.clear)

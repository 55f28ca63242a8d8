"""Holding a long run's rows at the least cost to its sampler.

They lie in a shared file, so a worker can take the page faults beforehand, and can read them with
no pipe. They are still this process's own, and outlast the worker. Where there is no such file, or
no room in it, they are ordinary arrays.
"""

import mmap
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from streamcv.state import Array
from streamcv.wire.sending.shared_memory import Address, SharedFile

# Conventions. The file's size, of which only the part in use takes memory; and the size under which
# a table is left out of it, so that there are never many to search.
_ROOM, _SMALLEST_TABLE = 2**27, 2**17
# Linux's default for `fault_around_bytes`.
_MAPPED_AT_ONCE = 2**16

_current: "weakref.WeakSet[SharedTables]" = weakref.WeakSet()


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
        self._memory: mmap.mmap | None = None
        self._allocated = 0
        with suppress(OSError):
            if self._file.address:
                os.ftruncate(self._file.descriptor, _ROOM)
                self._memory = mmap.mmap(self._file.descriptor, _ROOM)

    @classmethod
    def current(cls) -> "SharedTables":
        """One serves all who hold it, so that a chain can use the memory that another has left."""
        _current.add(tables := next(iter(_current), None) or cls())
        return tables

    def take_no_more(self) -> None:
        self._memory = None

    def allocation(self, size: int) -> Callable[[], None] | None:
        """A child's job, unless it has been given: to take the page faults for so many bytes."""
        if (size := min(size, _ROOM)) <= self._allocated or not self._file.address:
            return None
        self._allocated = size
        return partial(_allocate, self._file.address, size)

    def copy(self, *columns: Array) -> Array:
        """These side by side: in the file, if they are worth it and there is room."""
        shape = len(columns[0]), sum(part.shape[1] for part in columns)
        return np.concatenate(columns, axis=1, out=self._empty(shape))

    def reference(self, table: Array) -> StoredTable | Array:
        """For a child. It holds good only while the table is held."""
        with self._lock:
            starts = [start for start, each in self._tables.items() if each is table]
        address = self._file.address
        return StoredTable(address, starts[0], table.shape) if starts and address else table

    def _empty(self, shape: tuple[int, int]) -> Array:
        memory, size, start = self._memory, 8 * shape[0] * shape[1], 0
        if memory is None or size < _SMALLEST_TABLE:
            return np.empty(shape)
        with self._lock:
            for taken, other in sorted(self._tables.items()):
                if taken >= start + size:
                    break
                start = taken + other.nbytes
            if start + size > len(memory):
                return np.empty(shape)
            table = self._tables[start] = np.ndarray(shape, float, memory, start)
        # A read maps many pages at once, where a write would fault on each.
        memory[start : start + size : _MAPPED_AT_ONCE]
        return table


def dereferenced(table: StoredTable | Array) -> Array:
    """The inverse of `SharedTables.reference`."""
    if not isinstance(table, StoredTable):
        return table
    with table.address.opened() as file:
        return np.fromfile(file, float, prod(table.shape), offset=table.start).reshape(table.shape)


def _allocate(address: Address, size: int) -> None:
    """A page is allocated when it is first read."""
    address.mapped()[: size : mmap.PAGESIZE]


def _before_fork() -> None:
    """Both processes will hold the tables, and neither will know when the other has done."""
    for tables in _current:
        tables.take_no_more()
    _current.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork)

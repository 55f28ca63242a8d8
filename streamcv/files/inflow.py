"""Bytes from a file that may still be growing, or from a pipe."""

import os
import queue
import stat
import threading
import time
from contextlib import suppress
from io import FileIO
from pathlib import Path

STDIN = Path("-")

_READ_BYTES = 2**20
_HEAD_BYTES = 1024
_PIPE_SECONDS = 0.2


class Inflow:
    """With `follow`, the end of a file is only a pause, and a missing file is waited for.

    A fault raises ValueError with the cause alone.
    """

    def __init__(self, path: Path, *, follow: bool) -> None:
        self._path, self._growing = path, follow and path != STDIN
        self._file: FileIO | None = None
        self._piped: queue.Queue[bytes | OSError] | None = None
        self._size_when_level = 0
        self.head, self.count = b"", 0
        self.ended = False
        self.waiting = False
        """Whether more was there than the last read took."""

    @property
    def unread(self) -> bool:
        """Whether it has yet to read what the file held when it fell behind."""
        return self.waiting and self.count < self._size_when_level

    def read(self) -> bytes:
        """About a megabyte at most."""
        if self.ended or not (self._file or self._open()):
            return b""
        data = self._from_pipe(self._piped) if self._piped else self._from_file()
        self.count += len(data)
        self.head += data[: _HEAD_BYTES - len(self.head)]
        return data

    def close(self) -> None:
        if self._file and not self._piped:
            self._file.close()
        self.ended, self.waiting = True, False

    def _open(self) -> bool:
        if self._growing and not self._path.exists():
            return False
        if self._path != STDIN and self._path.is_dir():
            raise ValueError("it is a folder; name the files in it")
        self._file = FileIO(os.dup(0) if self._path == STDIN else os.fspath(self._path))
        if not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode):
            # Only a thread can wait for a pipe on every system.
            self._piped = queue.Queue(32)
            threading.Thread(target=self._pump, args=[self._file, self._piped], daemon=True).start()
        return True

    def _from_file(self) -> bytes:
        assert self._file
        status = os.fstat(self._file.fileno())
        if self._growing:
            self._refuse_if_rewritten(self._file, status)
        if not self.waiting:
            self._size_when_level = status.st_size
        data = self._file.read(_READ_BYTES)
        self.waiting = self._file.tell() < status.st_size
        if not data and not self._growing:
            self.close()
        return data

    def _refuse_if_rewritten(self, file: FileIO, status: os.stat_result) -> None:
        replaced = self._path.exists() and not os.path.samestat(status, self._path.stat())
        file.seek(0)
        if replaced or status.st_size < self.count or file.read(len(self.head)) != self.head:
            raise ValueError("it was rewritten while being followed; start again for the new run")
        file.seek(self.count)

    def _pump(self, pipe: FileIO, chunks: "queue.Queue[bytes | OSError]") -> None:
        with pipe:
            try:
                while not self.ended and (chunk := pipe.read(_READ_BYTES)):
                    chunks.put(chunk)
                chunks.put(b"")
            except OSError as error:
                chunks.put(error)

    def _from_pipe(self, chunks: "queue.Queue[bytes | OSError]") -> bytes:
        """A pipe has no size. One that fills a read this quickly is taken to have more."""
        data, deadline = bytearray(), time.monotonic() + _PIPE_SECONDS
        with suppress(queue.Empty):
            while len(data) < _READ_BYTES and not self.ended:
                chunk = chunks.get(timeout=max(deadline - time.monotonic(), 0))
                if isinstance(chunk, OSError):
                    raise chunk
                data += chunk
                self.ended = not chunk
        self.waiting = len(data) >= _READ_BYTES
        return bytes(data)

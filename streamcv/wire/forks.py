"""Keeping a forked child from holding its parent's port, and the connections to it."""

import os
import socket
import stat
from collections import Counter
from contextlib import suppress

bound: Counter[str] = Counter()
"""The addresses that this process is bound to."""


def _let_go() -> None:
    """ZeroMQ does not say which descriptors are its own, so they are known by their address."""
    if +bound:
        # With a default timeout, a look would make the parent's own sockets non-blocking.
        timeout = socket.getdefaulttimeout()
        socket.setdefaulttimeout(None)
        with suppress(OSError), open(os.devnull) as nothing:
            for descriptor in map(int, os.listdir("/dev/fd")):
                with suppress(OSError):
                    if _is_bound(descriptor):
                        os.dup2(nothing.fileno(), descriptor, inheritable=False)
        socket.setdefaulttimeout(timeout)
    bound.clear()


def _is_bound(descriptor: int) -> bool:
    if not stat.S_ISSOCK(os.fstat(descriptor).st_mode):
        return False
    with socket.socket(fileno=os.dup(descriptor)) as copy:
        own, kind = copy.getsockname(), copy.type
    if not isinstance(own, tuple):
        return bool(bound[f"ipc://{own}"])
    hosts = own[0], f"[{own[0]}]", "0.0.0.0", "[::]"
    return kind == socket.SOCK_STREAM and any(bound[f"tcp://{host}:{own[1]}"] for host in hosts)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go)

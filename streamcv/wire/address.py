"""Checking addresses before ZeroMQ sees them: it wraps a port of 70000, and steals ipc paths."""

import errno
import ipaddress
import re
import socket
from pathlib import Path

_TCP = re.compile(r"tcp://(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.*-]+):(?P<port>[0-9]{1,9}|\*)")


def checked(address: str, *, bind: bool, protected: bool) -> str:
    """The address to give ZeroMQ. Only a `protected` socket may bind beyond this machine."""
    if isinstance(address, str) and re.fullmatch(r"ipc://.+", address):
        if bind:
            _refuse_if_served(address)
        return address
    found = _TCP.fullmatch(address) if isinstance(address, str) else None
    if not found:
        raise ValueError(f"{address!r} is not an address like tcp://127.0.0.1:5555 or ipc://PATH")
    host, port = found["host"], 0 if found["port"] == "*" else int(found["port"])
    if not (0 if bind else 1) <= port <= 65535:
        raise ValueError(f"the port of {address} must be from 1 to 65535")
    if host == "*" and not bind:
        raise ValueError(f"cannot connect to {address}: name the host in place of *")
    host = "127.0.0.1" if host == "localhost" else host
    if bind and not protected and not _is_loopback(host):
        raise ValueError(
            f"{address} is open to other machines. Give keys (--key and --trust; see streamcv "
            "keygen), or accept that anyone can publish and read with --insecure (insecure=True)."
        )
    return f"tcp://{host}:{port}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _refuse_if_served(address: str) -> None:
    path = Path(address.removeprefix("ipc://"))
    if not path.exists():
        return
    if not path.is_socket():
        raise ValueError(f"cannot bind {address}: that would delete the file {path}")
    if not hasattr(socket, "AF_UNIX"):
        raise ValueError(f"cannot bind {address}: it may be in use. If it is not, remove {path}")
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(str(path)) == 0:
            raise OSError(errno.EADDRINUSE, f"cannot bind {address}: it is already in use")

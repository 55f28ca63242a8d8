"""One ZeroMQ socket, bound or connected, with or without keys."""

import errno
import os
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import zmq

from streamcv.state import MAX_CHAINS
from streamcv.wire import address as addresses
from streamcv.wire.keys import Keys

_DOMAIN = "streamcv"


@cache
def _shared_context(pid: int) -> zmq.Context[Any]:
    """One context for all of a process's publishers. By pid: a context does not survive fork."""
    context: zmq.Context[Any] = zmq.Context()
    context.set(zmq.MAX_SOCKETS, min(2 * MAX_CHAINS, context.get(zmq.SOCKET_LIMIT)))
    return context


class _AllowList:
    def __init__(self, keys: set[bytes]) -> None:
        self.keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys


class Place(NamedTuple):
    """Where a socket goes, and how it is protected."""

    address: str | Sequence[str]
    bind: bool = False
    keys: Keys | None = None
    insecure: bool = False


class Endpoint:
    def __init__(self, kind: int, options: Mapping[zmq.SocketOption, int], place: Place) -> None:
        given, bind, keys, insecure = place
        where = [
            addresses.checked(one, bind=bind, protected=bool(keys or insecure))
            for one in ([given] if isinstance(given, str) else given or ())
        ]
        if not where:
            raise ValueError("address is empty")
        # With its own context, a bound port is free again as soon as `close` returns.
        self._own_context: zmq.Context[Any] | None = zmq.Context() if bind else None
        self._authenticator: Any = None
        try:
            self.socket = (self._own_context or _shared_context(os.getpid())).socket(kind)
        except zmq.ZMQError as error:
            raise OSError(error.errno, f"cannot open a socket: {error}. Raise ulimit -n.") from None
        try:
            # Unsent messages must never hold up exit; delivery is confirmed by acknowledgement.
            keepalive = {zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: 30}
            for option, value in {zmq.LINGER: 0, **keepalive, **options}.items():
                self.socket.set(option, value)
            if keys:
                self._secure(keys, bind)
            self.address = [self._attach(one, bind) for one in where][0]  # noqa: RUF015
        except BaseException:
            self.close()
            raise

    def close(self, linger_ms: int = 0) -> None:
        self.socket.close(linger_ms)
        if self._authenticator:
            self._authenticator.stop()
        if self._own_context:
            self._own_context.term()

    def _attach(self, address: str, bind: bool) -> str:
        self.socket.set(zmq.IPV6, "[" in address)
        try:
            (self.socket.bind if bind else self.socket.connect)(address)
        except zmq.ZMQError as error:
            reasons = {
                errno.EADDRINUSE: "it is already in use; stop that program or pick another port",
                errno.ENODEV: "bind takes an IP address of this machine, not a host name",
            }
            reason = reasons.get(error.errno or 0, os.strerror(error.errno or 0))
            verb = "bind" if bind else "connect to"
            raise OSError(error.errno, f"cannot {verb} {address}: {reason}") from None
        return self.socket.get_string(zmq.LAST_ENDPOINT) if bind else address

    def _secure(self, keys: Keys, bind: bool) -> None:
        trusted = keys._trusted_keys()
        self.socket.curve_publickey, self.socket.curve_secretkey = keys._own_pair()
        if bind:
            from zmq.auth.thread import ThreadAuthenticator  # loads asyncio

            self._authenticator = ThreadAuthenticator(self._own_context)
            self._authenticator.configure_curve_callback(_DOMAIN, _AllowList(trusted))
            self._authenticator.start()
            self.socket.curve_server = True
            self.socket.zap_domain = _DOMAIN.encode()
            # Refuse everyone, rather than no one, should the authenticator be gone.
            self.socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
        elif len(trusted) == 1:
            self.socket.curve_serverkey = trusted.pop()
        else:
            raise ValueError(
                f"the end that connects trusts only the key of the end that binds, but "
                f"{len(trusted)} keys were given"
            )

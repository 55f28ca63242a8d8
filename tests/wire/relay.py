"""A TCP relay on loopback whose connections can go dead without closing."""

import selectors
import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, address):
        self._target = "127.0.0.1", int(address.rpartition(":")[2])
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self._selector, self._sockets = selectors.DefaultSelector(), [self._server]
        self._selector.register(self._server, selectors.EVENT_READ)
        self._dead, self._closing = 0, False
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def go_dead(self):
        """Connections so far stay open, and are no longer read. New ones work."""
        self._dead = len(self._sockets)

    def _serve(self):
        while not self._closing:
            for key, _ in self._selector.select(0.02):
                if key.fileobj is self._server:
                    with suppress(ConnectionError):
                        self._join()
                elif self._sockets.index(key.fileobj) < self._dead or not self._passed(key):
                    self._selector.unregister(key.fileobj)

    def _join(self):
        self._sockets.append(one := self._server.accept()[0])
        self._sockets.append(other := socket.create_connection(self._target))
        self._selector.register(one, selectors.EVENT_READ, other)
        self._selector.register(other, selectors.EVENT_READ, one)

    def _passed(self, key):
        with suppress(OSError):
            if data := key.fileobj.recv(2**16):
                key.data.sendall(data)
                return True
            key.data.shutdown(socket.SHUT_RDWR)
        return False

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._closing = True
        self._thread.join()
        for each in [self._selector, *self._sockets]:
            each.close()

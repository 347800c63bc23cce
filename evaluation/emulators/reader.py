"""What all emulated readers share: a buffer of messages, which a thread delivers in order."""

import queue
import socket
import socketserver
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

HOST = "127.0.0.1"
_RETRY_S = 0.05


class Read(NamedTuple):
    time_ms: int
    tag_id: str
    antenna: str
    """Empty for a reader that has only one."""
    rssi: float | None


class EmulatedReader(ABC):
    def __init__(self, name: str) -> None:
        self.name = name
        self._buffer = queue.Queue[bytes | None]()
        self._closed = threading.Event()
        threading.Thread(target=self._deliver_all, daemon=True).start()

    @property
    def flags(self) -> list[str]:
        """What `rfinfer gateway` must be told of it."""
        return []

    @abstractmethod
    def encode(self, reads: Sequence[Read]) -> list[bytes]:
        """The messages for these reads."""

    def push(self, messages: Sequence[bytes]) -> None:
        for message in messages:
            self._buffer.put(message)

    @property
    def is_done(self) -> bool:
        return not self._buffer.unfinished_tasks

    def close(self) -> None:
        self._closed.set()
        self._buffer.put(None)

    @abstractmethod
    def _deliver(self, message: bytes) -> bool:
        """False to try again later."""

    def _deliver_all(self) -> None:
        while (message := self._buffer.get()) is not None:
            while not self._closed.is_set() and not self._deliver(message):
                self._closed.wait(_RETRY_S)
            self._buffer.task_done()


class ListeningReader(EmulatedReader):
    """One that the gateway connects to. While `is_unplugged`, it hangs up on every client."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.is_unplugged = False
        self._client: socket.socket | None = None
        """Set while a client may be sent reads."""
        self._writing = threading.RLock()
        reader = self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self) -> None:
                with suppress(OSError):
                    if not reader.is_unplugged:
                        reader._talk(self.request)
                with reader._writing:
                    if reader._client is self.request:
                        reader._client = None

        self._server = socketserver.ThreadingTCPServer((HOST, 0), Handler)
        self._server.daemon_threads = True
        self.address = f"{HOST}:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=[_RETRY_S], daemon=True).start()

    def unplug(self) -> None:
        self.is_unplugged = True
        with self._writing, suppress(OSError):
            client, self._client = self._client, None
            if client:
                client.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        super().close()
        if client := self._client:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
        self._server.shutdown()
        self._server.server_close()

    @abstractmethod
    def _talk(self, client: socket.socket) -> None:
        """Lasts as long as the connection."""

    def _deliver(self, message: bytes) -> bool:
        with self._writing, suppress(OSError):
            if self._client:
                self._client.sendall(message)
                return True
        return False

"""The event stream of an Impinj R700: one JSON event a line, for as long as the connection lasts."""

import asyncio
import re
import socket
import time
from contextlib import suppress
from datetime import datetime
from urllib.parse import quote

import httpx

from ...input.base.limits import LINE_BYTES
from ..config import R700
from ..intake import Intake
from ..items import CHUNK_BYTES, Delivery, Happening
from .retry import Lost, cause_of

_STREAM = "api/v1/data/stream"
_CONNECT_S = 10
_RUNNING_ALREADY = 409
_TIMESTAMP = re.compile(rb'"timestamp"\s*:\s*"([^"]+)"')
_HELD_BYTES, _HELD_S, _IDLE_S = 128 << 20, 60, 2
_MARK_BYTES = 2000
# A pulled cable is noticed within about 15 s, although an idle reader may write only once a minute.
_PROBES = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 3, "TCP_KEEPCNT": 3}
_SOCKET_OPTIONS = [
    (socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1),
    *((socket.IPPROTO_TCP, getattr(socket, name), value) for name, value in _PROBES.items() if hasattr(socket, name)),
]


class Replay:
    """Drops what the reader repeats on connecting: all lines up to the `mark`, the last one that was made safe.

    Lines are only held until the mark turns up, and given out if it does not. So a reader whose clock was set back, or
    which has restarted, loses nothing.
    """

    def __init__(self, mark: bytes) -> None:
        self._mark, self._mark_s = mark, _time_s(mark)
        self._held: list[bytes] = []
        self._size, self._until = 0, time.monotonic() + _HELD_S
        self.is_over = self._mark_s is None

    def new(self, lines: list[bytes]) -> list[bytes]:
        """No lines at all mean that the stream is idle."""
        if self.is_over:
            return lines
        if self._mark in lines:
            self._held, self.is_over = [], True
            return lines[lines.index(self._mark) + 1 :]
        self._held += lines
        self._size += sum(map(len, lines))
        is_past = not lines or (_time_s(lines[-1]) or 0) > (self._mark_s or 0)
        if not is_past and self._size < _HELD_BYTES and time.monotonic() < self._until:
            return []
        held, self._held, self.is_over = self._held, [], True
        return held


async def follow(source: R700, intake: Intake) -> None:
    endpoint = source.endpoint
    transport = httpx.AsyncHTTPTransport(verify=source.tls(), socket_options=_SOCKET_OPTIONS)
    timeout = httpx.Timeout(min(_CONNECT_S, source.timeout), read=source.timeout)
    base = f"{endpoint.scheme}://{endpoint}/"
    try:
        async with (
            httpx.AsyncClient(transport=transport, auth=source.login, timeout=timeout, trust_env=False) as client,
            client.stream("GET", base + (endpoint.path or _STREAM), headers={"Accept-Encoding": "identity"}) as stream,
        ):
            _check(stream, "the stream")
            if source.preset:
                start = f"{base}api/v1/profiles/inventory/presets/{quote(source.preset, safe='')}/start"
                if (answer := await client.post(start)).status_code != _RUNNING_ALREADY:
                    _check(answer, f"the start of the preset {source.preset!r}")
            await _Stream(source, intake).take(stream)
    except httpx.ReadTimeout:
        raise Lost(f"the reader has sent nothing for {source.timeout:g} s") from None
    except httpx.RemoteProtocolError:
        raise Lost("the reader broke off the stream") from None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise Lost(cause_of(error)) from None
    raise Lost("the reader ended the stream")


class _Stream:
    """The reader writes each event by itself, so one task gathers them while another makes them safe."""

    def __init__(self, source: R700, intake: Intake) -> None:
        self._name, self._intake = source.id, intake
        self._made = Happening("made", source.id, f"by its stream at {source.endpoint}")
        self._replay = Replay(intake.marks.get(source.id, "").encode("latin-1"))
        self._buffer = bytearray()
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()

    async def take(self, stream: httpx.Response) -> None:
        self._intake.tell(self._made)
        gathering = asyncio.create_task(self._gather(stream))
        try:
            while not gathering.done():
                with suppress(TimeoutError):
                    async with asyncio.timeout(_IDLE_S):
                        await self._filled.wait()
                await self._keep()
            await self._keep()
            await gathering
        finally:
            gathering.cancel()
            await asyncio.gather(gathering, return_exceptions=True)

    async def _gather(self, stream: httpx.Response) -> None:
        try:
            async for chunk in stream.aiter_raw():
                self._buffer += chunk
                self._filled.set()
                if len(self._buffer) > CHUNK_BYTES:
                    self._emptied.clear()
                    await self._emptied.wait()
        finally:
            self._filled.set()

    async def _keep(self) -> None:
        is_idle = not self._filled.is_set()
        self._filled.clear()
        whole, _, self._buffer = self._buffer.rpartition(b"\n")
        self._emptied.set()
        if len(self._buffer) > LINE_BYTES:
            raise Lost(f"it sent a line that is longer than the limit of {LINE_BYTES:,} bytes")
        lines = list(filter(None, bytes(whole).splitlines()))
        if not self._replay.is_over and (lines or is_idle):
            self._intake.tell(self._made)
            lines = self._replay.new(lines)
        if lines:
            await self._intake.put([Delivery(self._name, [b"\n".join(lines)])], urgent=len(whole) > CHUNK_BYTES // 4)
            self._intake.marks[self._name] = lines[-1][:_MARK_BYTES].decode("latin-1")


def _check(answer: httpx.Response, what: str) -> None:
    if not answer.is_success:
        advice = "; check username and password" if answer.status_code in (401, 403) else ""
        raise Lost(f"the reader refused {what} with {answer.status_code} {answer.reason_phrase}{advice}")


def _time_s(line: bytes) -> float | None:
    try:
        return datetime.fromisoformat(found[1].decode()).timestamp() if (found := _TIMESTAMP.search(line)) else None
    except (ValueError, OverflowError):
        return None

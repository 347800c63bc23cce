"""A site's new rows as server-sent events, each with the position from which to go on after it."""

import asyncio
import heapq
import time
from collections.abc import AsyncIterator, Callable, Collection

from fastapi import HTTPException
from fastapi.concurrency import run_in_threadpool
from fastapi.sse import format_sse_event

from .answers import SiteAnswers
from .database import Database, Unavailable
from .lanes import Position
from .rows import MODELS

_ROWS_AT_ONCE = 500
_LOOK_S = 0.05
_KEEP_ALIVE_S = 15
_RECONNECT_MS = 1000


async def next_version(database: Database, seen: str | None, at_most_s: float, stopping: Callable[[], bool]) -> None:
    """Wait for the database to change."""
    deadline = time.monotonic() + at_most_s
    while database.version == seen and time.monotonic() < deadline and not stopping():
        await asyncio.sleep(_LOOK_S)


def start_of(site: SiteAnswers, after: str | None, kinds: Collection[str]) -> Position:
    first, last = site.positions()
    if not after or after == "start":
        return first if after else last
    try:
        position = Position.parse(after)
    except ValueError as error:
        raise HTTPException(422, str(error)) from None
    _check(position, first, kinds)
    return position


async def messages(
    database: Database, name: str, position: Position, kinds: Collection[str], stopping: Callable[[], bool]
) -> AsyncIterator[bytes]:
    """Ends where it cannot go on without loss. The client's next request is then told why."""
    yield format_sse_event(id=str(position), retry=_RECONNECT_MS)
    sent_at = time.monotonic()
    while not stopping():
        version = database.version
        try:
            found = await run_in_threadpool(_advance, database, name, position, kinds)
        except (Unavailable, HTTPException):
            return
        if found or time.monotonic() - sent_at >= _KEEP_ALIVE_S:
            yield found or format_sse_event(id=str(position))
            sent_at = time.monotonic()
        if not found:
            await next_version(database, version, _KEEP_ALIVE_S, stopping)


def _advance(database: Database, name: str, position: Position, kinds: Collection[str]) -> bytes:
    """The next messages. Moves the position past them."""
    with database.reading() as connection:
        site = SiteAnswers(connection, name)
        first, last = site.positions()
        _check(position, first, kinds)
        lanes = [lane for lane in last.offsets if lane.kind in kinds]
        found = {lane: site.lane(lane, position.offsets.get(lane, 0), _ROWS_AT_ONCE) for lane in lanes}
    queues = ([(row["time"], lane, offset, row) for offset, row in rows] for lane, rows in found.items())
    sent = []
    for _, lane, offset, row in heapq.merge(*queues):
        position.offsets[lane] = offset + 1
        data = MODELS[lane.kind].model_validate(row).model_dump_json()
        sent.append(format_sse_event(data_str=data, event=lane.kind, id=str(position)))
        if len(found[lane]) == _ROWS_AT_ONCE and offset == found[lane][-1][0]:
            # This lane may have earlier rows than the rest of the others'.
            break
    if not sent:
        # Kafka's own markers take offsets too.
        position.offsets.update({lane: max(last.offsets[lane], position.offsets.get(lane, 0)) for lane in lanes})
    return b"".join(sent)


def _check(position: Position, first: Position, kinds: Collection[str]) -> None:
    anew = "read the lists, and follow from the site's `position`"
    if position.origin != first.origin:
        raise HTTPException(410, f"this position is in other results, of another site or an earlier run; {anew}")
    if any(position.offsets.get(lane, 0) < at for lane, at in first.offsets.items() if lane.kind in kinds):
        raise HTTPException(410, f"Kafka deleted rows after this position before they were read; {anew}")

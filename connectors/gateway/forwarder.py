"""Sends the spool to Kafka, in order, and drops from it only what the broker has acknowledged."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

import pyarrow as pa

from ...errors import RfinferError
from .. import frames
from ..handoffs import gather
from ..kafka.publisher import Publisher
from .storage.spool import Entry, Spool

_ROUND_BYTES = 4 << 20
_RETRY_S = 1
_STALLED_S = 5
_log = logging.getLogger(__name__)


class Forwarder:
    """`run` needs a thread of its own, in which Kafka's client may block for minutes."""

    def __init__(self, spool: Spool, site: str, connect: Callable[[], AbstractContextManager[Publisher]]) -> None:
        self._spool, self._site, self._connect = spool, site, connect
        self._stopped = threading.Event()
        self._busy_since: float | None = None
        self._fault = ""
        self._told = ""
        self.sent = 0
        """The reads that Kafka has acknowledged."""

    @property
    def trouble(self) -> str:
        """Empty while Kafka takes what it is sent."""
        since = self._busy_since
        return self._fault or ("Kafka does not answer" if since and time.monotonic() - since > _STALLED_S else "")

    def report(self) -> None:
        """Log a change in `trouble`."""
        if (trouble := self.trouble) != self._told:
            self._told = trouble
            if trouble:
                _log.warning("warning: reads wait in %s: %s", self._spool.folder, trouble)
            else:
                _log.info("Kafka takes reads again")

    def stop(self) -> None:
        self._stopped.set()
        self._spool.filled.set()

    def run(self) -> None:
        warned: set[str] = set()
        while not self._stopped.is_set():
            self._busy_since = self._busy_since or time.monotonic()
            try:
                with self._connect() as publisher:
                    for warning in set(publisher.warnings) - warned:
                        warned.add(warning)
                        _log.warning("warning: %s", warning)
                    self._forward(publisher)
            except (RfinferError, OSError) as error:
                self._fault = str(error)
                self._stopped.wait(_RETRY_S)

    def _forward(self, publisher: Publisher) -> None:
        while not self._stopped.is_set():
            self._spool.filled.clear()
            last, entries = self._spool.oldest(_ROUND_BYTES)
            if entries:
                self._busy_since = time.monotonic()
                self._send(publisher, last, entries)
            self._busy_since, self._fault = None, ""
            if not entries:
                self._spool.filled.wait()

    def _send(self, publisher: Publisher, last: int, entries: list[Entry]) -> None:
        if not entries[0].frame and entries[0].tick_ms is not None and len(entries) > 1:
            # The very first tick must reach the site before any read, or its clock would start at the latest read.
            publisher.tick(entries[0].tick_ms)
        found = [frames.decode(entry.frame).tables for entry in entries if entry.frame]
        tables = {
            name: pa.concat_tables(one[name] for one in found if name in one).unify_dictionaries().combine_chunks()
            for name in {name for one in found for name in one}
        }
        if "user_memory" in tables:
            publisher.hand_in(gather([], self._site, memories=tables["user_memory"]))
        if "reads" in tables:
            publisher.send("reads", tables["reads"])
        if "rejected" in tables:
            publisher.set_aside(tables["rejected"])
        if "notices" in tables:
            publisher.notify(tables["notices"])
        publisher.flush()
        # Dropped before the tick, so that what a crash makes the gateway send again is never late.
        self._spool.drop(last, entries)
        self.sent += len(tables.get("reads", ()))
        if ticks_ms := [entry.tick_ms for entry in entries if entry.tick_ms is not None]:
            publisher.tick(ticks_ms[-1])

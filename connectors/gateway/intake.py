"""Gathers what all sources hand in into batches for the keeper, and tells each source when its part is safe.

A source waits for that before it takes more, so a full spool or a slow disk reaches the readers as back-pressure.
"""

import asyncio
import logging
import time
from contextlib import suppress
from typing import NamedTuple

from .items import Delivery, Happening, Item, Receipt
from .keeper import Keeper

# Streams are gathered for this long, since a batch has a fixed cost. A sender that waits for its answer is not.
_BEAT_S = 0.1
_RETRY_S = 1
_BATCH_BYTES = 16 << 20
_log = logging.getLogger(__name__)


class Unavailable(Exception):
    """The reads cannot be made safe now."""


class _Waiting(NamedTuple):
    deliveries: list[Delivery]
    receipts: asyncio.Future[list[Receipt]]


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Intake:
    def __init__(self, keeper: Keeper) -> None:
        self._keeper = keeper
        self.marks = keeper.marks
        self._waiting: list[_Waiting] = []
        self._happenings: list[Happening] = []
        self._urgent = asyncio.Event()
        self._disk_fault: str | None = None
        self._closing = False

    @property
    def refusal(self) -> str | None:
        return self._disk_fault or self._keeper.refusal

    def tell(self, happening: Happening) -> None:
        self._happenings.append(happening)

    async def put(self, deliveries: list[Delivery], *, urgent: bool = False) -> list[Receipt]:
        """Returns once they are safe, however long that takes. Only a POST raises `Unavailable` instead.

        They are kept even if the caller is cancelled.
        """
        if self.refusal and _is_posted(deliveries):
            raise Unavailable(self.refusal)
        self._waiting.append(waiting := _Waiting(deliveries, asyncio.get_running_loop().create_future()))
        if urgent:
            self._urgent.set()
        return await waiting.receipts

    def close(self) -> None:
        """Let `run` end once it has kept what it holds, even beyond the spool's limit."""
        self._closing = True
        self._urgent.set()

    async def run(self) -> None:
        while not self._closing or self._waiting or self._happenings:
            with suppress(TimeoutError):
                async with asyncio.timeout(_BEAT_S):
                    await self._urgent.wait()
            self._urgent.clear()
            refusal = self._keeper.refusal
            if refusal and not self._closing:
                _refuse_posts(self._waiting, refusal)
                self._waiting = [waiting for waiting in self._waiting if not _is_posted(waiting.deliveries)]
                await self._keep([], refusal)
            else:
                await self._keep(self._take_batch(), refusal)

    def _take_batch(self) -> list[_Waiting]:
        count = size = 0
        while count < len(self._waiting) and size < _BATCH_BYTES:
            size += sum(len(text) for delivery in self._waiting[count].deliveries for text in delivery.texts)
            count += 1
        batch, self._waiting = self._waiting[:count], self._waiting[count:]
        if self._waiting:
            self._urgent.set()
        return batch

    async def _keep(self, batch: list[_Waiting], refusal: str | None) -> None:
        items: list[Item] = [*self._happenings, *(delivery for waiting in batch for delivery in waiting.deliveries)]
        self._happenings = []
        receipts = iter(await asyncio.to_thread(self._keeper.prepare, items, now_ms(), refusal))
        while not await self._write():
            _refuse_posts([*batch, *self._waiting], self._disk_fault or "")
            await asyncio.sleep(_RETRY_S)
        for waiting in batch:
            own = [next(receipts) for _ in waiting.deliveries]
            if not waiting.receipts.done():
                waiting.receipts.set_result(own)

    async def _write(self) -> bool:
        try:
            await asyncio.to_thread(self._keeper.write)
        except OSError as error:
            if self._closing:
                raise
            if not self._disk_fault:
                _log.warning("warning: no reads are taken until the disk can be written again: %s", error)
            self._disk_fault = f"the gateway cannot write to its disk: {error}"
            return False
        if self._disk_fault:
            _log.info("the disk can be written again")
        self._disk_fault = None
        return True


def _is_posted(deliveries: list[Delivery]) -> bool:
    return any(delivery.posted for delivery in deliveries)


def _refuse_posts(batch: list[_Waiting], refusal: str) -> None:
    for waiting in batch:
        if _is_posted(waiting.deliveries) and not waiting.receipts.done():
            waiting.receipts.set_exception(Unavailable(refusal))

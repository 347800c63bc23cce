"""Runs the parts of a gateway together, and ends them in an order that loses nothing."""

import asyncio
import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future
from functools import partial

from ..listening import Listener
from .config import R700, Llrp, Source
from .forwarder import Forwarder
from .intake import Intake
from .keeper import Keeper, Setup
from .sources import llrp, mqtt, posts, r700
from .sources.retry import stay_connected
from .storage.spool import Spool

_DRAIN_S = 5
_WATCH_S = 0.5


class Gateway:
    """`spool` and `forwarder` are None for a gateway that only records."""

    def __init__(self, setup: Setup, keeper: Keeper, spool: Spool | None, forwarder: Forwarder | None) -> None:
        self._setup, self._keeper, self._spool, self._forwarder = setup, keeper, spool, forwarder
        self._intake = Intake(keeper)

    def status(self) -> dict[str, object]:
        status: dict[str, object] = {**self._keeper.totals, "refusal": self._intake.refusal}
        if self._spool and self._forwarder:
            status["kafka"] = {"reads": self._forwarder.sent, "trouble": self._forwarder.trouble or None}
            status["spool"] = {"bytes": self._spool.bytes, "limit": self._spool.limit_bytes}
        return status | {"readers": self._keeper.health.status()}

    async def run(self, listener: Listener, sources: Sequence[Source]) -> None:
        """Until the listener is stopped, or a part fails."""
        keeping = asyncio.create_task(self._intake.run())
        forwarding = asyncio.create_task(self._forward())
        following = [
            asyncio.create_task(stay_connected(source.name, source.endpoint, self._intake, self._follower(source)))
            for source in sources
        ]
        app = posts.application(self._intake, self.status, self._setup.options.encoding)
        serving = asyncio.create_task(listener.serve(app))
        ended, _ = await asyncio.wait([keeping, forwarding, serving, *following], return_when=asyncio.FIRST_COMPLETED)
        listener.stop()
        for task in following:
            task.cancel()
        await asyncio.gather(serving, *following, return_exceptions=True)
        self._intake.close()
        await keeping
        await self._drain()
        forwarding.cancel()
        for task in ended:
            task.result()

    def _follower(self, source: Source) -> Callable[[], Awaitable[None]]:
        if isinstance(source, Llrp):
            return partial(llrp.follow, source, self._intake)
        if isinstance(source, R700):
            return partial(r700.follow, source, self._intake)
        return partial(mqtt.follow, source, self._intake, f"{self._setup.site.name}/{self._setup.name}")

    async def _forward(self) -> None:
        ended: Future[None] = Future()
        if forwarder := self._forwarder:

            def run() -> None:
                try:
                    forwarder.run()
                    ended.set_result(None)
                except Exception as error:
                    ended.set_exception(error)

            # A daemon, since it may be waiting for Kafka when the gateway ends.
            threading.Thread(target=run, daemon=True).start()
        while not ended.done():
            await asyncio.sleep(_WATCH_S)
            if forwarder:
                forwarder.report()
        ended.result()

    async def _drain(self) -> None:
        if self._spool and self._forwarder:
            deadline = time.monotonic() + _DRAIN_S
            while self._spool.bytes and not self._forwarder.trouble and time.monotonic() < deadline:
                await asyncio.sleep(0.05)
            self._forwarder.stop()

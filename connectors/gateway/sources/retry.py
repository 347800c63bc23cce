"""Keeps a source connected."""

import asyncio
import os
import random
import ssl
import time
from collections.abc import Awaitable, Callable

from ..intake import Intake
from ..items import Happening

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.2, 5


class Lost(Exception):
    """Why a connection has ended or could not be made, for the notice."""


async def stay_connected(name: str, address: object, intake: Intake, connect: Callable[[], Awaitable[None]]) -> None:
    """`connect` lasts as long as its connection does."""
    wait_s = _FIRST_WAIT_S
    while True:
        started = time.monotonic()
        try:
            await connect()
        except (Lost, OSError) as error:
            intake.tell(Happening("lost", name, f"{address}: {cause_of(error)}"))
        except Exception as error:
            # What one peer makes a protocol's library raise must not end the other readers' connections.
            intake.tell(Happening("lost", name, f"{address}: unexpected {type(error).__name__}: {error}"[:500]))
        wait_s = _FIRST_WAIT_S if time.monotonic() - started > _LONGEST_WAIT_S else min(2 * wait_s, _LONGEST_WAIT_S)
        await asyncio.sleep(wait_s * random.uniform(0.5, 1))


def cause_of(error: BaseException) -> str:
    """In the system's words, which libraries wrap in vaguer ones."""
    inner: BaseException | None = error
    while inner is not None and not isinstance(error, Lost):
        if isinstance(inner, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({inner.verify_message}); give ca_file, or verify = false"
        if isinstance(inner, OSError) and inner.errno and not isinstance(inner, ssl.SSLError):
            return os.strerror(inner.errno) if inner.errno > 0 else str(inner.strerror)
        inner = inner.__cause__ or inner.__context__
    return str(error) or "no answer in time"

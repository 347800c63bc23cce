"""Reads that are POSTed, as by the R700's webhook and Zebra's IoT Connector, and the gateway's status."""

import zlib
from collections.abc import Callable
from dataclasses import asdict

from fastapi import FastAPI, HTTPException, Request
from fastapi.responses import JSONResponse

from ....errors import InputError
from ...input.text.byte_streams import GZIP_MAGIC, as_text
from ...input.values.bad_clocks import clock_faults
from ...listening import Limits
from ..config import reader_name
from ..intake import Intake, Unavailable
from ..items import Delivery

LIMITS = Limits(body_bytes=16 << 20, connections=256)

_GZIP_BITS = 31


def application(intake: Intake, status: Callable[[], dict[str, object]], encoding: str | None) -> FastAPI:
    app = FastAPI(title="rfinfer gateway", docs_url=None, redoc_url=None, redirect_slashes=False)

    @app.post("/reads", summary="Take events that name their readers")
    @app.post("/reads/{reader:path}", summary="Take one reader's events")
    async def take(request: Request) -> JSONResponse:
        try:
            reader = reader_name(request.path_params.get("reader", "").strip("/"))
            text = b"".join(as_text(iter([_unpacked(await request.body())]), "the body", encoding))
            (receipt,) = await intake.put([Delivery(reader, [text], posted=True)], urgent=True)
        except ValueError as error:
            raise HTTPException(400, str(error)) from None
        except Unavailable as error:
            raise HTTPException(503, str(error), {"Retry-After": "5"}) from None
        # A reader sends a refused batch again and again, and what a wrong clock has stamped would never get better.
        if receipt.rejected and not receipt.reads and not clock_faults(receipt.reasons):
            detail = f"the body has no usable read: {'; '.join(receipt.reasons)}"
            return JSONResponse({"detail": detail, **asdict(receipt)}, 400)
        return JSONResponse(asdict(receipt))

    @app.get("/status", summary="Counts since the start, the spool, and each reader")
    async def show_status() -> JSONResponse:
        return JSONResponse(status())

    return app


def _unpacked(body: bytes) -> bytes:
    parts, room = [], LIMITS.body_bytes
    while body.startswith(GZIP_MAGIC):
        unpacker = zlib.decompressobj(_GZIP_BITS)
        try:
            parts.append(unpacker.decompress(body, room + 1))
        except zlib.error as error:
            raise InputError(f"the body's gzip data is damaged ({error})") from None
        if (room := room - len(parts[-1])) < 0:
            raise HTTPException(413, f"unpacked, the body is larger than the limit of {LIMITS.body_bytes:,} bytes")
        if not unpacker.eof:
            raise InputError("the body's gzip data is cut short")
        body = unpacker.unused_data
    return b"".join([*parts, body])

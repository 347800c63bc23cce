"""The page, and the data for each of its views. It asks again and again, and is answered when there is news."""

import asyncio
import gzip
import json
import sqlite3
import time
from collections import OrderedDict
from dataclasses import dataclass, field

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse

from ..report.page import page_data, served_page
from .answers import SiteAnswers
from .api import Served, Server
from .excerpts import Excerpt, excerpts_of, span_of
from .stream import next_version

_VIEW_KEYS = ("tag", "q", "door", "location", "site")
_VIEWS_KEPT = 64
# The page hears from the server at least this often, so it can tell when the server is gone.
_WAIT_S = 2
# A view rests this many times as long as it took to make, so that open pages leave time for all else.
_REST = 3

router = APIRouter(include_in_schema=False)


@dataclass
class _Made:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    version: str = ""
    body: bytes = b""
    rests_until: float = 0


class Views:
    """The latest data of each view, made once for all who have it open."""

    def __init__(self, served: Served) -> None:
        self._served = served
        self._made: OrderedDict[str, _Made] = OrderedDict()

    async def latest(self, view: dict[str, str], seen: str | None) -> bytes:
        key = json.dumps(view)
        made = self._made[key] = self._made.pop(key, _Made())
        if len(self._made) > _VIEWS_KEPT:
            self._made.popitem(last=False)
        async with made.lock:
            if made.version != self._served.source.database.version:
                if made.version == seen:
                    await asyncio.sleep(made.rests_until - time.monotonic())
                if time.monotonic() >= made.rests_until or made.version == seen:
                    started = time.monotonic()
                    made.version, made.body = await run_in_threadpool(self._make, view)
                    made.rests_until = time.monotonic() + _REST * (time.monotonic() - started)
            return made.body

    def _make(self, view: dict[str, str]) -> tuple[str, bytes]:
        source = self._served.source
        version = source.database.version
        with source.database.reading() as connection:
            sites = [SiteAnswers(connection, name) for name in source.names]
            origin_s = min((span[0] for span in map(span_of, sites) if span), default=int(time.time() * 1000)) // 1000
            excerpts = excerpts_of(sites, view)
            data = page_data(excerpts, totals=[excerpt.totals(origin_s) for excerpt in excerpts])
            total = None if view else _distinct_tags(connection, excerpts)
        is_cut = any(excerpt.is_cut for excerpt in excerpts)
        data["tags"] |= {"total": total, "left_out": ["It holds only some of the tags. The API has all."] * is_cut}
        body = json.dumps(data | {"version": version, "live": source.is_live}, separators=(",", ":"), allow_nan=False)
        return version, gzip.compress(body.encode(), 1)


def _distinct_tags(connection: sqlite3.Connection, excerpts: list[Excerpt]) -> int:
    if len(excerpts) == 1:
        return int(excerpts[0].summary["tags"])
    return int(connection.execute("SELECT COUNT(DISTINCT tag_id) FROM stock").fetchone()[0])


@router.get("/")
def page(served: Server) -> HTMLResponse:
    text, policy = served_page(served.source.names)
    return HTMLResponse(text, headers={"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"})


@router.get("/page/news")
async def news(served: Server, seen: str | None = None) -> dict[str, object]:
    """Waits a little for the data to differ from the version that the page has seen."""
    await next_version(served.source.database, seen, _WAIT_S, served.stopping)
    return {"version": served.source.database.version, "sites": await run_in_threadpool(served.statuses)}


@router.get("/page/data")
async def data(request: Request, seen: str | None = None) -> Response:
    view = {key: request.query_params[key] for key in _VIEW_KEYS if key in request.query_params}
    body = await request.app.state.views.latest(view, seen)
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return Response(gzip.decompress(body), media_type="application/json")
    headers = {"Content-Encoding": "gzip", "Cache-Control": "no-store"}
    return Response(body, headers=headers, media_type="application/json")

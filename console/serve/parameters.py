"""What a request can say in its address: ids in the path, and filters and pages in the query."""

import base64
import json
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal
from urllib.parse import quote, unquote

from fastapi import HTTPException
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter
from starlette.convertors import Convertor, register_url_convertor
from starlette.types import ASGIApp, Receive, Scope, Send

from .rows import to_ms

MAX_PAGE = 1000
Int64 = Annotated[int, Field(gt=-(2**62), lt=2**63 - 1)]

_ANY_TIME_MS = range(-(2**62), 2**62)


class RouteUndecoded:
    """Routes by the path as it was sent, so that an escaped slash stays a part of its id."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scope = {**scope, "path": scope["raw_path"].decode(errors="replace")}
        await self._app(scope, receive, send)


class _Escaped(Convertor[str]):
    regex = "[^/]+"

    def convert(self, value: str) -> str:
        return unquote(value)

    def to_string(self, value: str) -> str:
        return quote(value, safe="")


class _EscapedRest(_Escaped):
    regex = ".+"


register_url_convertor("id", _Escaped())
register_url_convertor("rest", _EscapedRest())


class Strict(BaseModel):
    """A misspelt filter is refused, or the answer would look filtered and not be."""

    model_config = ConfigDict(extra="forbid")

    token: str | None = Field(None, description="The server's token, for a client that cannot send a header.")


class Paging(Strict):
    limit: int = Field(100, ge=1, le=MAX_PAGE)
    after: str | None = Field(None, description="`next` of the previous page.")

    @property
    def equal(self) -> dict[str, Any]:
        """The filters that were given, by column."""
        return self.model_dump(exclude=set(Span.model_fields), exclude_none=True)

    def key(self, shape: TypeAdapter[Any]) -> Any:
        """That of the previous page's last row, or None."""
        try:
            return shape.validate_json(base64.urlsafe_b64decode(f"{self.after}==")) if self.after else None
        except ValueError:
            raise HTTPException(422, "`after` must be the `next` of an earlier page of this list") from None

    def page(self, rows: Sequence[Any], key_of: Callable[[Any], object]) -> dict[str, Any]:
        """`rows` has one more than the limit if there is a next page."""
        if len(rows) <= self.limit:
            return {"items": rows, "next": None}
        key = json.dumps(key_of(rows[self.limit - 1])).encode()
        return {"items": rows[: self.limit], "next": base64.urlsafe_b64encode(key).decode().rstrip("=")}


class Span(Paging):
    since: datetime | None = Field(None, description="The earliest time, in UTC unless it has an offset.")
    until: datetime | None = Field(None, description="The first time that is left out.")
    order: Literal["oldest", "newest"] = "oldest"

    @property
    def span_ms(self) -> range:
        since_ms = to_ms(self.since) if self.since else _ANY_TIME_MS.start
        return range(since_ms, to_ms(self.until) if self.until else _ANY_TIME_MS.stop)


class ZoneFilter(Paging):
    zone: str | None = None
    type: str | None = None
    kind: str | None = None


class StockFilter(ZoneFilter):
    tag_id: str | None = None
    location: str | None = None
    container: str | None = None


class TagFilter(Span):
    tag_id: str | None = None


class EventFilter(TagFilter):
    kind: str | None = None
    zone: str | None = None
    location: str | None = None
    container: str | None = None


class PassFilter(TagFilter):
    location: str | None = None
    direction: Literal["in", "out", ""] | None = None
    container: str | None = None
    read: bool | None = None


class AlertFilter(TagFilter):
    query: str | None = None


class NoticeFilter(Span):
    notice: str | None = None
    subject: str | None = None


class HealthFilter(Paging):
    location: str | None = None
    healthy: bool | None = None


class Following(Strict):
    after: str | None = Field(None, description="The `id` of the last message taken, or `start`. Default: now.")
    kind: list[Literal["events", "passes", "alerts", "changes", "notices"]] = Field(
        ["events", "passes", "alerts"], description="Repeat it for several."
    )

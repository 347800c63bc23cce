"""The routes of the JSON API. The docstrings here are its OpenAPI description."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from operator import itemgetter
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, HTTPException, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import TypeAdapter

from ...udfs.queries.sensors_and_routes import HOLD_MS
from ..report.health import readers_of
from . import parameters as asked
from . import rows, stream
from .answers import Row, SiteAnswers
from .freshness import results_until_ms, status_of
from .rows import Page
from .sources.source import Source

_TEXT, _TEXTS, _TIME_AND_ID = TypeAdapter(str), TypeAdapter(list[str]), TypeAdapter(tuple[asked.Int64, asked.Int64])
_SITE = "/sites/{site:id}"
_REFUSALS: dict[int | str, dict[str, Any]] = {
    404: {"description": "There is no such site or tag."},
    503: {"description": "The database is being built, or there are too many connections. Try again."},
}

router = APIRouter(prefix="/api", responses=_REFUSALS)


@dataclass(frozen=True)
class Served:
    """What a server answers from."""

    source: Source
    stale_s: float
    stopping: Callable[[], bool]

    def check(self, name: str) -> None:
        if name not in self.source.names:
            raise HTTPException(404, f"no site {name!r}; there are {', '.join(map(repr, self.source.names))}")

    @contextmanager
    def site(self, name: str) -> Iterator[SiteAnswers]:
        self.check(name)
        with self.source.database.reading() as connection:
            yield SiteAnswers(connection, name)

    def statuses(self, names: Sequence[str] | None = None) -> list[rows.SiteStatus]:
        with self.source.database.reading() as connection:
            return [status_of(self.source, connection, name, self.stale_s) for name in names or self.source.names]


async def _served(request: Request) -> Served:
    served: Served = request.app.state.served
    return served


Server = Annotated[Served, Depends(_served)]


@router.get("/sites")
def sites(served: Server) -> list[rows.SiteStatus]:
    """Every site, and how fresh its results are."""
    return served.statuses()


@router.get(_SITE)
def site(served: Server, site: str) -> rows.SiteStatus:
    """How fresh a site's results are."""
    served.check(site)
    return served.statuses([site])[0]


@router.get(_SITE + "/tags/{tag:id}/history", response_model=Page[rows.Event])
def history(served: Server, site: str, tag: str, span: Annotated[asked.Span, Query()]) -> Any:
    """An object's events."""
    with served.site(site) as answers:
        return _in_time(answers, "events", span, tag_id=answers.id_of(tag) or _no_tag(site, tag))


@router.get(_SITE + "/tags/{tag:id}/contents", response_model=Page[rows.Tag])
def contents(served: Server, site: str, tag: str, wanted: Annotated[asked.ZoneFilter, Query()]) -> Any:
    """The objects that are directly in a case or on a pallet, by id."""
    with served.site(site) as answers:
        return _by_id(answers, wanted, container=answers.id_of(tag) or _no_tag(site, tag))


@router.get(_SITE + "/tags/{tag:rest}", response_model=rows.Tag)
async def tag(served: Server, site: str, tag: str) -> Any:
    """An object as it stands. An EPC may be spelled in hex of either case, or as a URI."""
    # One step down an index takes less time than handing the request to a thread.
    with served.site(site) as answers:
        return answers.tag(tag) or _no_tag(site, tag)


@router.get(_SITE + "/stock", response_model=Page[rows.Tag])
def stock(served: Server, site: str, wanted: Annotated[asked.StockFilter, Query()]) -> Any:
    """Every object that the site knows, by id. An empty `zone` gives those that have left."""
    with served.site(site) as answers:
        return _by_id(answers, wanted)


@router.get(_SITE + "/zones", response_model=Page[rows.ZoneCount])
def zones(served: Server, site: str, wanted: Annotated[asked.ZoneFilter, Query()]) -> Any:
    """The stock, counted by zone, type and kind."""
    with served.site(site) as answers:
        return _by_names(answers.zones(wanted.equal), wanted, "zone", "type", "kind")


@router.get(_SITE + "/events", response_model=Page[rows.Event])
def events(served: Server, site: str, wanted: Annotated[asked.EventFilter, Query()]) -> Any:
    """Each new location, zone or container of an object."""
    with served.site(site) as answers:
        return _in_time(answers, "events", wanted)


@router.get(_SITE + "/passes", response_model=Page[rows.Pass])
def passes(served: Server, site: str, wanted: Annotated[asked.PassFilter, Query()]) -> Any:
    """Objects that went through a door or past a belt reader."""
    with served.site(site) as answers:
        return _in_time(answers, "passes", wanted)


@router.get(_SITE + "/alerts", response_model=Page[rows.Alert])
def alerts(served: Server, site: str, wanted: Annotated[asked.AlertFilter, Query()]) -> Any:
    """The rows of the queries."""
    with served.site(site) as answers:
        return _in_time(answers, "alerts", wanted)


@router.get(_SITE + "/changes", response_model=Page[rows.Change])
def changes(served: Server, site: str, wanted: Annotated[asked.TagFilter, Query()]) -> Any:
    """Objects that moved to another container or were taken out."""
    with served.site(site) as answers:
        return _in_time(answers, "changes", wanted)


@router.get(_SITE + "/notices", response_model=Page[rows.Notice])
def notices(served: Server, site: str, wanted: Annotated[asked.NoticeFilter, Query()]) -> Any:
    """What was noticed about readers, sensors and doubtful tags."""
    with served.site(site) as answers:
        return _in_time(answers, "notices", wanted)


@router.get(_SITE + "/readers", response_model=Page[rows.ReaderHealth])
def readers(served: Server, site: str, wanted: Annotated[asked.HealthFilter, Query()]) -> Any:
    """The health of each reader or antenna, by id."""
    with served.site(site) as answers:
        found = readers_of(answers.site, answers.last_health_notices(), answers.fact("reader_reads", {}))
    healths = [
        {"id": reader.id, "location": reader.home, "role": reader.role, "read_rate": reader.read_rate}
        | {"healthy": not troubles, "troubles": [one._asdict() | {"since": one.since_ms} for one in troubles]}
        for reader, _, troubles in found
    ]
    return _by_names(healths, wanted, "id")


@router.get(_SITE + "/sensors", response_model=Page[rows.SensorHealth])
def sensors(served: Server, site: str, wanted: Annotated[asked.HealthFilter, Query()]) -> Any:
    """The health and the last reading of each temperature sensor, by id."""
    with served.site(site) as answers:
        found = answers.select(
            "SELECT *, time AS last_reading, time >= :since AS healthy FROM last_readings WHERE site = :site",
            since=(results_until_ms(answers) or 0) - HOLD_MS,
        )
    return _by_names(found, wanted, "sensor_id", "location")


class _EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get(
    _SITE + "/stream",
    response_class=_EventStream,
    responses={410: {"description": "The rows after this position are no longer all known."}},
)
def follow(
    served: Server,
    site: str,
    wanted: Annotated[asked.Following, Query()],
    last_event_id: Annotated[str | None, Header(description="Wins over `after`. A browser sends it.")] = None,
) -> StreamingResponse:
    """New rows as server-sent events: `event` is the kind, `data` the row, and `id` the position after it."""
    with served.site(site) as answers:
        position = stream.start_of(answers, last_event_id or wanted.after, wanted.kind)
    messages = stream.messages(served.source.database, site, position, wanted.kind, served.stopping)
    return _EventStream(messages, headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"})


def _no_tag(site: str, tag: str) -> Any:
    raise HTTPException(404, f"no tag {tag!r} at {site!r}")


def _filters(answers: SiteAnswers, wanted: asked.Paging, fixed: dict[str, str]) -> dict[str, Any]:
    equal = wanted.equal
    spelled = {name: answers.id_of(equal[name]) or equal[name] for name in equal.keys() & {"tag_id", "container"}}
    return equal | spelled | fixed


def _by_id(answers: SiteAnswers, wanted: asked.Paging, **fixed: str) -> dict[str, Any]:
    found = answers.stock(_filters(answers, wanted, fixed), wanted.key(_TEXT) or "", wanted.limit + 1)
    return wanted.page(found, itemgetter("tag_id"))


def _in_time(answers: SiteAnswers, kind: str, wanted: asked.Span, **fixed: str) -> dict[str, Any]:
    equal, after = _filters(answers, wanted, fixed), wanted.key(_TIME_AND_ID) or ()
    found = answers.rows(kind, equal, wanted.span_ms, after, wanted.limit + 1, newest=wanted.order == "newest")
    return wanted.page(found, itemgetter("time", "id"))


def _by_names(found: Sequence[Row], wanted: asked.Paging, *names: str) -> dict[str, Any]:
    def key(row: Row) -> list[str]:
        return [row[name] for name in names]

    after, equal = wanted.key(_TEXTS) or [], wanted.equal.items()
    matching = (row for row in found if key(row) > after and all(row[name] == value for name, value in equal))
    return wanted.page(sorted(matching, key=key), key)

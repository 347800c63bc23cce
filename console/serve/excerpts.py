"""The part of a site's results that one view of the page needs, in the form from which the report is made."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...connectors.output.stock import STOCK_FILE
from ...inference.kinds import KINDS
from ...inference.native.grouping import distinct_rows
from ...inference.tables import CATALOG, CHANGES, EVENTS, EVIDENCE, NOTICES, PASSES, SENSORS
from ..report.sections import Totals
from ..report.timelines import STOCK_SAMPLES, Stock
from .answers import Row, SiteAnswers, listed
from .freshness import results_until_ms
from .rows import iso
from .sources.writing import SUMMARY_FACTS

# The newest rows that a view holds of each site. The API has the rest.
_TAGS = 2_000
_EVENTS = 100_000
_ALERTS_PER_QUERY = 1_000
_CHANGES = 500
_PASSES, _PASSES_AT_A_DOOR = 20_000, 5_000
_NOTICES = 2_000
_READINGS = 200_000
_FOUND = 500
_NESTING = len(KINDS) - 1


def excerpts_of(sites: Sequence[SiteAnswers], view: Mapping[str, str]) -> list["Excerpt"]:
    """`view` is the page's address, and empty for the overview. A tag that it names is followed through all sites."""
    excerpts = [Excerpt(site, view) for site in sites]
    tag_ids = {tag_id for excerpt in excerpts for tag_id in excerpt.tag_ids}
    for excerpt in excerpts:
        excerpt.follow(tag_ids)
    return excerpts


class Excerpt:
    """Has the attributes of `SiteOutput`, once `follow` has been called."""

    def __init__(self, answers: SiteAnswers, view: Mapping[str, str]) -> None:
        self.answers, self.view, self.name, self.site = answers, view, answers.name, answers.site
        self.summary = {name: fact for name in SUMMARY_FACTS if (fact := answers.fact(name)) is not None}
        self.passes, self.changes = PASSES.empty_table(), CHANGES.empty_table()
        self.tag_ids: set[str] = set()
        self.is_cut = False
        """Whether tags or events that belong in the view were left out."""
        self._alerts: list[Row] = []
        self._places: set[str] = set()
        self._choose()

    def follow(self, tag_ids: set[str]) -> None:
        self.tag_ids = tag_ids
        self.events = self._events()
        self.evidence = self._evidence()
        self.stock = self._of_tags("stock", STOCK_FILE)
        self.tags = self._of_tags("catalog", CATALOG)
        self.sensors = self._sensors()

    @cached_property
    def notices(self) -> pa.Table:
        newest = self._newest("notices", NOTICES, _NOTICES)
        return distinct_rows(pa.concat_tables([newest, self.answers.last_health_notices()])).sort_by("time")

    @cached_property
    def alerts(self) -> dict[str, pa.Table]:
        by_query: dict[str, list[dict[str, str]]] = {query: [] for query in self.answers.fact("ran", ())}
        for row in sorted(self._alerts, key=lambda row: (row["time"], row["id"])):
            cells = {"time": iso(row["time"]), "tag_id": row["tag_id"], **row["columns"]}
            by_query.setdefault(row["query"], []).append(cells)
        return {query: _text_table(rows) for query, rows in sorted(by_query.items())}

    def totals(self, origin_s: int) -> Totals:
        """Only the overview shows figures for the whole site, which take long to count at a large one."""
        answers, span_ms = self.answers, span_of(self.answers) or (origin_s * 1000, origin_s * 1000)
        end_s = max(span_ms[1], results_until_ms(answers) or 0) // 1000 - origin_s
        if self.view:
            alerts = {query: len(rows) for query, rows in self.alerts.items()}
            return Totals(_stock([], origin_s, span_ms), end_s, [], alerts, len(self.changes))
        traffic = answers.select(
            "SELECT location, kind, MAX(0, ((time - :first) * :steps + :span - 1) / :span) AS sample, "
            "SUM(came) AS came, SUM(visits) AS visits, SUM(went) AS went FROM traffic WHERE site = :site "
            "GROUP BY 1, 2, 3",
            first=span_ms[0],
            steps=STOCK_SAMPLES - 1,
            span=max(1, span_ms[1] - span_ms[0]),
        )
        came, went = (sum(row[name] for row in traffic) for name in ("came", "went"))
        self.summary |= {"events": came, "tags": came - went}
        zones = [[*names, None if ms is None else ms // 1000] for *names, ms in map(dict.values, answers.zones({}))]
        changes = answers.select("SELECT COUNT(*) AS count FROM changes WHERE site = :site")[0]["count"]
        alerts = dict.fromkeys(self.alerts, 0) | self._alert_counts
        return Totals(_stock(traffic, origin_s, span_ms), end_s, zones, alerts, changes)

    def _choose(self) -> None:
        view, is_here = self.view, self.view.get("site") == self.name
        if "tag" in view:
            self._choose_tag(view["tag"])
        elif "q" in view:
            self._choose_found(view["q"])
        elif "door" in view and is_here:
            self.passes = self._newest("passes", PASSES, _PASSES_AT_A_DOOR, "location = :door", door=view["door"])
        elif "location" in view and is_here:
            self._choose_place(view["location"])
        elif not view:
            self.passes = self._newest("passes", PASSES, _PASSES)
            self.changes = self._newest("changes", CHANGES, _CHANGES)
            for query in self._alert_counts:
                self._choose_alerts("query", query)

    @cached_property
    def _alert_counts(self) -> dict[str, int]:
        rows = self.answers.select("SELECT query, COUNT(*) AS count FROM alerts WHERE site = :site GROUP BY query")
        return {row["query"]: row["count"] for row in rows}

    def _choose_alerts(self, column: str, value: str) -> None:
        query = f"SELECT * FROM alerts WHERE site = :site AND {column} = :value ORDER BY time DESC, id DESC LIMIT :most"
        self._alerts += self.answers.select(query, value=value, most=_ALERTS_PER_QUERY)
        self.tag_ids |= {row["tag_id"] for row in self._alerts}

    def _choose_tag(self, tag_id: str) -> None:
        self.tag_ids.add(tag_id)
        self._choose_alerts("tag_id", tag_id)
        involved = ":id IN (tag_id, old_container, new_container)"
        self.changes = self._newest("changes", CHANGES, _CHANGES, involved, id=tag_id)
        if tag_id:
            self._choose_tags("stock INDEXED BY contents", "container = :id", _TAGS, id=tag_id)
            self._choose_tags("events", "container = :id ORDER BY time DESC", _TAGS, id=tag_id)

    def _choose_place(self, place: str) -> None:
        self._places.add(place)
        self._choose_tags("stock NOT INDEXED", ":place IN (location, zone)", _TAGS, place=place)
        for column in ("location", "zone"):
            self._choose_tags("events", f"{column} = :place ORDER BY time DESC", _TAGS, place=place)

    def _choose_found(self, text: str) -> None:
        if exact := self.answers.id_of(text):
            self._choose_tag(exact)
        digits = "".join(text.lower().removeprefix("0x").replace(":", " ").replace("-", " ").split()) or text
        alike = "(instr(lower(tag_id), :text) OR instr(lower(tag_id), :digits) OR instr(lower(type), :text))"
        self._choose_tags("stock NOT INDEXED", alike, _FOUND, text=text.lower(), digits=digits)
        # The page knows a location by the events there.
        self.tag_ids |= self._column(
            "SELECT (SELECT tag_id FROM events WHERE site = :site AND location = places.location LIMIT 1) FROM "
            "(SELECT DISTINCT location FROM traffic WHERE site = :site AND instr(lower(location), :text) LIMIT :most) "
            "AS places",
            text=text.lower(),
            most=_FOUND,
        )

    def _choose_tags(self, table: str, condition: str, most: int, **parameters: str) -> None:
        query = f"SELECT DISTINCT tag_id FROM {table} WHERE site = :site AND {condition} LIMIT :most"
        found = self._column(query, most=most, **parameters)
        self.tag_ids |= found
        self.is_cut |= len(found) == most

    def _events(self) -> pa.Table:
        """Of the chosen tags, and of the containers that they have been in."""
        rows, asked = list[Row](), self.tag_ids
        for _ in range(_NESTING + 1):
            query = f"SELECT * FROM events INDEXED BY events_by_tag WHERE site = :site AND tag_id IN {listed('ids')}"
            found = self.answers.select(f"{query} ORDER BY time DESC LIMIT :most", ids=asked, most=_EVENTS)
            self.is_cut |= len(found) == _EVENTS
            rows += found
            asked = {row["container"] for row in found} - self.tag_ids - {""}
            self.tag_ids = self.tag_ids | asked
        self._places |= {row[name] for row in rows for name in ("tag_id", "container", "location", "zone")}
        return pa.Table.from_pylist(sorted(rows, key=lambda row: (row["time"], row["id"])), EVENTS)

    def _evidence(self) -> pa.Table:
        changes = list(
            zip(self.changes["tag_id"].to_pylist(), self.changes["detected"].cast(pa.int64()).to_pylist(), strict=True)
        )
        pairs = "SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]') FROM json_each(:changes)"
        query = f"SELECT * FROM evidence WHERE site = :site AND (tag_id, detected) IN ({pairs})"
        return self.answers.table(EVIDENCE, query, changes=changes)

    def _sensors(self) -> pa.Table:
        places = self._places & self._column("SELECT location FROM last_readings WHERE site = :site")
        query = "SELECT * FROM sensors WHERE site = :site AND location = :place ORDER BY time DESC LIMIT :most"
        found = (self.answers.table(SENSORS, query, place=place, most=_READINGS // len(places)) for place in places)
        return pa.concat_tables([SENSORS.empty_table(), *found])

    def _of_tags(self, table: str, schema: pa.Schema) -> pa.Table:
        query = f"SELECT * FROM {table} NOT INDEXED WHERE site = :site AND tag_id IN {listed('ids')}"
        return self.answers.table(schema, query, ids=self.tag_ids)

    def _newest(self, kind: str, schema: pa.Schema, most: int, condition: str = "1", **parameters: str) -> pa.Table:
        """Cut between two times, so that a load stays whole."""
        rows = f"FROM {kind} WHERE site = :site AND {condition}"
        since = f"SELECT MIN(time) FROM (SELECT time {rows} ORDER BY time DESC LIMIT :most)"
        query = f"SELECT * {rows} AND time >= ({since}) ORDER BY time, id"
        return self.answers.table(schema, query, most=most, **parameters)

    def _column(self, query: str, **parameters: Any) -> set[str]:
        return {value for row in self.answers.select(query, **parameters) for value in row.values()}


def span_of(answers: SiteAnswers) -> tuple[int, int] | None:
    """The times of the first and the last event."""
    ends = (f"(SELECT {end}(time) FROM events WHERE site = :site) AS {end}_ms" for end in ("min", "max"))
    (row,) = answers.select(f"SELECT {', '.join(ends)}")
    return None if row["min_ms"] is None else (row["min_ms"], row["max_ms"])


def _text_table(rows: list[dict[str, str]]) -> pa.Table:
    """A query that was edited has rows with different columns."""
    names = {"time": None, "tag_id": None} | {name: None for row in rows for name in row}
    return pa.table({name: pa.array([row.get(name, "") for row in rows], pa.string()) for name in names})


def _stock(traffic: Iterable[Row], origin_s: int, span_ms: tuple[int, int]) -> Stock:
    traffic = list(traffic)
    places = {location: place for place, location in enumerate(dict.fromkeys(row["location"] for row in traffic))}
    net, visits = np.zeros((len(places), len(KINDS), STOCK_SAMPLES), np.int64), np.zeros(len(places), np.int64)
    for row in traffic:
        place, kind = places[row["location"]], KINDS.index(row["kind"]) if row["kind"] in KINDS else 0
        net[place, kind, row["sample"]] += row["came"] - row["went"]
        visits[place] += row["visits"]
    span_s = (span_ms[0] // 1000 - origin_s, span_ms[1] // 1000 - origin_s)
    return Stock(origin_s, span_s, list(places), net.sum(axis=2), net.sum(axis=1).cumsum(axis=1), visits)

"""`rfinfer query`: SQL over finished results. Their rounds go through the query side of the job again.

a standing query:   rounds -> the site's query graph -> alerts          site by site, upstream first
any other:          rounds -> the views' rows, in files -> batch SQL    over all sites at once
"""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyflink.common import Encoder
from pyflink.datastream import DataStream
from pyflink.datastream.connectors.file_system import FileSink
from pyflink.table import StreamTableEnvironment

from ...connectors.feed import write_frames
from ...connectors.frames import Frame
from ...connectors.output import read_site, site_folders
from ...connectors.output.recorded import Recorded
from ...connectors.output.rounds import with_quiet_rounds
from ...errors import InputError
from ...inference.handoff import MATCHES, Handoff, merge
from ...inference.settings import Settings
from ...inference.tables import TIME
from ...sql.mistakes import NeverFires, raise_all
from ...sql.query import Query
from ...sql.selection import Queries, check_can_fire
from ...sql.tokens import identifier, literal, outermost
from ...sql.type_names import TypeNames
from ...udfs.keyed.workarounds import FRAME_TYPE
from ...udfs.replay import FillFrame, KeepFrame
from ..flink.embedded import launch_flink, new_environment, start_flink
from ..flink.scratch import scratch_folder
from ..flink.table_bridge import table_environment, to_stream
from ..graph.queries import QueryGraph, alert_table, dry_run, label, time_columns
from ..graph.query_plan import QueryPlan
from ..graph.views import FEED, RUNS, STOCK, columns_of
from ..savepoints.savepoint_folder import identities
from .query_failures import failures_explained
from .replay import frame_source, read_tables

_STOCK_COLUMNS = (
    "site STRING, tag_id STRING, kind STRING, type STRING, zone STRING, location STRING, container STRING, "
    "confidence DOUBLE, last_read BIGINT, last_location STRING, further ARRAY<STRING>"
)
_BATCH_ROWS = 10_000
_REBUILT = (
    "the results of {site} are from a release that kept less: no routes, passes, silences or stock, no further columns "
    "of the catalog, confidences only at events, and no time after its last finding. Run the site again for exact "
    "answers"
)
_NO_PRESENT = (
    "at {site} no query read `status`, and listing so many stored objects would have slowed the run, so `status` has "
    "confidences only as of each event, and no last_read. Give the query to `rfinfer run` for exact answers"
)


@dataclass(frozen=True)
class Answer:
    rows: pa.Table
    is_ordered: bool
    """Whether the query itself has put them in order."""
    warnings: list[str]


def ask(
    out: Path,
    parse: Callable[[TypeNames], Query],
    *,
    may_stand: bool,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Answer:
    """Answer the query that `parse` makes for the results' types.

    With `may_stand`, one that `rfinfer run` would take gives the alerts that it would have given there.
    """
    outputs = [read_site(folder) for folder in site_folders(out)]
    launch_flink().warm_up(python=False, planner=True)
    sites = _upstream_first([Recorded(one, [other for other in outputs if other is not one]) for one in outputs])
    query = parse(TypeNames(name for site in sites for name in site.outline.types))
    further = tuple(dict.fromkeys(name for site in sites for name in site.outline.further_columns))
    queries = Queries((query,), further_columns=further)
    rebuilt = [_REBUILT.format(site=site.name) for site in sites if site.is_rebuilt]
    progress("Checking the query", 0, 0)
    start_flink()
    with scratch_folder() as scratch:
        job = _Job(queries, scratch)
        try:
            batch = None if may_stand and job.is_standing else job.plan_batch()
        except InputError as error:
            if rebuilt and "not found" in error.cause:
                raise InputError(f"{error.cause}. Note that {rebuilt[0]}", error.file, error.line) from error
            raise
        tables = []
        for site in sites:
            progress(f"Replaying {site.name}", 0, 0)
            tables.append(job.replay(site, standing=batch is None))
        progress("Answering", 0, 0)
        rows = _of_all_sites(tables, sites) if batch is None else batch()
    warnings = rebuilt if queries.heartbeat_s or query.words & {"passes", "silences", "stock"} else []
    if queries.heartbeat_s:
        thin = (site for site in sites if not site.is_rebuilt and not site.outline.has_present)
        warnings += [_NO_PRESENT.format(site=site.name) for site in thin]
    is_ordered = batch is not None and any(token.is_keyword("order") for _, token in outermost(query.statements[-1]))
    return Answer(rows, is_ordered, warnings)


class _Job:
    def __init__(self, queries: Queries, scratch: Path) -> None:
        self._queries, self._query, self._scratch = queries, queries.chosen[0], scratch
        self._left: list[Handoff] = []
        """What the sites so far have handed over."""

    @cached_property
    def _dry(self) -> QueryGraph:
        graph = QueryGraph(*dry_run(), "site", self._queries, Settings())
        raise_all(graph.mistakes)
        return graph

    @property
    def is_standing(self) -> bool:
        graph = self._dry
        try:
            graph.alerts(graph.plans[0])
        except NeverFires:
            raise
        except InputError:
            return False
        check_can_fire(self._query)
        return True

    @property
    def _staged(self) -> list[str]:
        return [FEED, RUNS] if self._query.view else [FEED]

    def plan_batch(self) -> Callable[[], pa.Table]:
        """Raises `InputError` for a mistake. What it returns runs the query, once the sites have been replayed."""
        query, graph = self._query, self._dry
        env = new_environment(1, {"execution.runtime-mode": "BATCH"})
        tables = table_environment(env)
        for name in self._staged:
            columns = [f"{identifier(column)} {kind}" for column, kind in _stored_columns(graph.tables, name).items()]
            columns += [f"{identifier(column)} AS {sql}" for column, sql in time_columns("rowtime_ms").items()]
            self._stage(tables, name, ", ".join(columns))
        self._stage(tables, STOCK, _STOCK_COLUMNS)
        plan = QueryPlan(tables, query, self._queries.further_columns)
        plan.view_columns = graph.plans[0].view_columns
        result = plan.answer(*graph.readers(query))
        with plan.blame(query.statements[-1]):
            _keep(to_stream(tables, result, "answer", [], label=label(query)), self._scratch / "answer")

        def run() -> pa.Table:
            with failures_explained("", [query]):
                env.execute("rfinfer query")
            return alert_table(_lines(self._scratch / "answer"), plan.schema)

        return run

    def replay(self, site: Recorded, *, standing: bool) -> pa.Table | None:
        """The site's alerts, or else add its rows to those that the batch query reads."""
        folder = self._scratch / str(len(self._left))
        (folder / "kept").mkdir(parents=True)
        count = len(write_frames(folder, site.name, self._with_matches(site)))
        env = new_environment(1, {"pipeline.auto-watermark-interval": "10 ms"})
        rounds = frame_source(env, site.name, folder, count, "rounds").map(FillFrame(), FRAME_TYPE)
        graph = QueryGraph(env, rounds, site.name, replace(self._queries, routes=site.routes), site.settings)
        if standing:
            _keep(graph.alerts(graph.plans[0]), folder / "alerts")
        for name in () if standing else self._staged:
            pairs = (f"KEY {literal(one)} VALUE {identifier(one)}" for one in _stored_columns(graph.tables, name))
            rows = graph.tables.sql_query(f"SELECT JSON_OBJECT({', '.join(pairs)}) FROM {name}")
            _keep(to_stream(graph.tables, rows, name, graph.sources), folder / name)
        if graph.state is not None:
            graph.state.process(KeepFrame(folder / "kept", one_per_round=False), FRAME_TYPE)
        with failures_explained(site.name, self._queries.users_own):
            env.execute(f"rfinfer query {site.name}")
        matches = read_tables(folder / "kept").get("query_state", MATCHES.empty_table())
        self._left.append(Handoff(site.name, site.outline.departures, matches))
        if standing:
            return alert_table((alert["row"] for alert in _lines(folder / "alerts")), graph.plans[0].schema)
        for number, file in enumerate(_parts(folder / FEED)):
            file.rename(self._scratch / FEED / f"{folder.name}-{number}")
        if self._query.view:
            (self._scratch / RUNS / folder.name).write_text("".join(_one_by_one(_lines(folder / RUNS))))
        if "stock" in self._query.words:
            with (self._scratch / STOCK / folder.name).open("w") as staged:
                staged.writelines(_stock_lines(site, self._queries.further_columns, self._query.type_names))
        return None

    def _stage(self, tables: StreamTableEnvironment, name: str, columns: str) -> None:
        """A table over a folder of JSON lines, which `replay` fills."""
        (self._scratch / name).mkdir()
        options = f"'connector' = 'filesystem', 'format' = 'json', 'path' = {literal(str(self._scratch / name))}"
        tables.execute_sql(f"CREATE TEMPORARY TABLE {name} ({columns}) WITH ({options})")

    def _with_matches(self, site: Recorded) -> Iterator[Frame]:
        """Objects from the sites so far bring this query's open matches, in place of those that the run had."""
        left, arrivals = merge(self._left), site.outline.arrivals
        brought = merge([Handoff("", arrivals, left.matches.filter(_among(left.matches, arrivals)))]).matches
        frames, heartbeat_s = site.frames(), self._queries.heartbeat_s
        for frame in with_quiet_rounds(frames, site.settings.round_s, heartbeat_s) if heartbeat_s else frames:
            stored = frame.tables.get("query_state", MATCHES.empty_table())
            due = pc.less(brought["time"], pa.scalar(frame.time_ms, TIME))
            matches = [stored.filter(pc.invert(_among(stored, left.departures))), brought.filter(due)]
            brought = brought.filter(pc.invert(due))
            yield replace(frame, tables=frame.tables | {"query_state": pa.concat_tables(matches)})


def _upstream_first(sites: list[Recorded]) -> list[Recorded]:
    def awaited(site: Recorded) -> int:
        others = (other.outline.departures for other in sites if other is not site)
        return sum(pc.sum(_among(site.outline.arrivals, departures)).as_py() or 0 for departures in others)

    ordered = []
    while sites:
        ordered.append(min(sites, key=awaited))
        sites = [site for site in sites if site is not ordered[-1]]
    return ordered


def _among(rows: pa.Table, others: pa.Table) -> pa.ChunkedArray:
    """Which rows are about a departure that `others` have too."""
    return pc.is_in(identities(rows), value_set=identities(others if len(rows) else rows).combine_chunks())


def _of_all_sites(tables: Sequence[Any], sites: Sequence[Recorded]) -> pa.Table:
    if len(sites) == 1 or "site" in tables[0].column_names:
        return pa.concat_tables(tables)
    named = zip(tables, sites, strict=True)
    return pa.concat_tables(table.append_column("site", pa.repeat(site.name, len(table))) for table, site in named)


def _one_by_one(runs: Iterator[dict[str, Any]]) -> Iterator[str]:
    """A run's rows share their round's time. Only a stream keeps them in order, so here each is a millisecond later."""
    counts: Counter[tuple[str, int]] = Counter()
    for row in runs:
        key = row["tag_id"], row["rowtime_ms"]
        yield json.dumps(row | {"rowtime_ms": row["rowtime_ms"] + counts[key]}) + "\n"
        counts[key] += 1


def _stock_lines(site: Recorded, further: Sequence[str], type_names: TypeNames) -> Iterator[str]:
    stock = site.stock
    stock = stock.set_column(stock.column_names.index("last_read"), "last_read", stock["last_read"].cast(pa.int64()))
    catalog = site.catalog_of(stock["tag_id"])
    for start in range(0, len(stock), _BATCH_ROWS):
        batches = (table.slice(start, _BATCH_ROWS).to_pylist() for table in (stock, catalog))
        for row, entry in zip(*batches, strict=True):
            about = {"type": type_names.spelled(row["type"]), "further": [entry.get(name) or "" for name in further]}
            yield json.dumps(row | about | {"site": site.name}) + "\n"


def _stored_columns(tables: StreamTableEnvironment, name: str) -> dict[str, str]:
    columns = columns_of(tables.from_path(name))
    return {name: kind.asSerializableString() for name, kind in columns.items() if name not in ("time", "rowtime")}


def _keep(lines: DataStream, folder: Path) -> None:
    lines.sink_to(FileSink.for_row_format(str(folder), Encoder.simple_string_encoder()).build())


def _parts(folder: Path) -> list[Path]:
    """In the order of writing: by the hour's folder, then by the number that ends the name."""
    return sorted(folder.glob("*/part-*"), key=lambda file: (file.parent, int(file.name.rpartition("-")[2])))


def _lines(folder: Path) -> Iterator[dict[str, Any]]:
    for file in _parts(folder):
        with file.open("rb") as lines:
            yield from map(json.loads, lines)

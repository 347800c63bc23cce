"""`rfinfer run`: sites one after another, from their files through the job into the output folder."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ...connectors.feed import write_feed
from ...connectors.frame_log import logged_frames
from ...connectors.handoffs import Folder, gather, send
from ...connectors.input import Recording, SiteInput, load_reads
from ...connectors.output import OutputFolder, SiteResult
from ...connectors.output.rounds import ROUNDS, write_rounds
from ...errors import InputError
from ...inference.handoff import MATCHES, Received, next_sites
from ...inference.native.grouping import grouped
from ...inference.site import Site
from ...inference.tables import ELSEWHERE, TIME
from ...sql.interest import HEARTBEAT_S
from ...sql.mistakes import noted, raise_all
from ...udfs.replay import ROUND_LOG
from ..flink.config import StateBackend
from ..flink.embedded import has_thread_mode, launch_flink, start_flink
from ..flink.scratch import scratch_folder
from ..graph import Plan
from ..graph.queries import check
from ..savepoints import savepoint_folder
from .ending import is_silent_at_rest, last_reading_ms
from .replay import Execution, Replayed, replay_site
from .request import Request, SiteRequest, check_request
from .sightings import first_reads
from .warnings import of_arrivals, of_notices, of_overhang

Progress = Callable[[str, int, int], None]
"""Told what is being done, how much of it is done and how much there is, or 0 if that is not known."""

# Beyond this many reads in the state at once, it is kept on disk.
_HEAP_READS = 100_000_000
_FREE_LISTINGS = 2_000_000


@dataclass(frozen=True)
class Finished:
    """Where a run's results are."""

    summaries: dict[Path, dict[str, Any]]
    """Each site's folder, with what its summary.json holds."""
    report: Path
    savepoints: list[Path]
    failures: list[str]
    """Of the user's queries that failed on a row. All other results are complete."""


@dataclass(frozen=True)
class _Loaded:
    request: SiteRequest
    given: SiteInput
    recording: Recording
    folder: Path
    reading_s: float
    elsewhere: pa.Table = field(default_factory=ELSEWHERE.empty_table)

    @property
    def last_read_ms(self) -> int:
        savepoint = self.request.savepoint
        return max(self.recording.last_ms, savepoint.note.last_read_ms if savepoint else 0)

    @property
    def overhang_ms(self) -> int:
        """For how long the temperatures go on after the last read, within the retention."""
        before_ms = self.last_read_ms + self.request.settings.retention_s * 1000
        return max(last_reading_ms(self.given.sensors, self.given.catalog, before_ms) - self.last_read_ms, 0)

    @property
    def outlasts_reads(self) -> bool:
        return is_silent_at_rest(self.given.site, self.recording.reader_reads)


def run(
    request: Request, write_report: Callable[[Sequence[Path], Path], None], progress: Progress = lambda *_: None
) -> Finished:
    """Replay each site, upstream first. Results and savepoints appear only if all sites succeed."""
    mistakes: list[InputError] = []
    failures: list[str] = []
    sites = check_request(request, mistakes)
    if not sites[0].queries.users_own:
        raise_all(mistakes)
    modes = [_python_mode(request, site) for site in sites]
    output = OutputFolder(
        request.out,
        [site.name for site in sites],
        inputs=[*request.sites, *request.reads, *request.query_files, *request.handoff_in],
        savepoints=[request.savepoint_to, request.from_savepoint],
        continues=request.from_savepoint is not None,
    )
    uses_sql = any(site.queries or site.settings.history == "window" for site in sites)
    with output, scratch_folder() as scratch:
        launch_flink().warm_up(python="thread" in modes, planner=uses_sql)
        if sites[0].queries.users_own:
            progress("Checking the queries", 0, 0)
            start_flink()
            for queries in (site.queries for site in sites):
                with noted(mistakes):
                    check(queries)
            raise_all(mistakes)
        # Every site is read first, so that a fault in the last one's files does not wait for the others' jobs.
        loaded = [_load(site, scratch / str(number), progress) for number, site in enumerate(sites)]
        sightings = [first_reads(site.recording) for site in loaded] if len(loaded) > 1 else []
        handoffs, summaries, taken = list(request.handoff_in), {}, []
        for number, (alone, mode) in enumerate(zip(loaded, modes, strict=True)):
            others = [ELSEWHERE.empty_table(), *sightings[:number], *sightings[number + 1 :]]
            site, name = replace(alone, elsewhere=pa.concat_tables(others)), alone.request.name
            received = gather(handoffs, name, _pulled(request, site, handoffs), memories=site.recording.user_memory)
            replayed = _replay(request, site, received, mode, progress)
            progress(f"Writing {name}", 0, 0)
            handoffs.append(output.handoff_dir(name))
            rounds = logged_frames(site.folder / "kept", ROUND_LOG)
            write_rounds(handoffs[-1].with_name(ROUNDS), site.given.routes, rounds)
            matches = replayed.tables.get("query_state", MATCHES.empty_table())
            routes = next_sites(site.given.routes, name)
            send(Folder(handoffs[-1]), site.given.site, replayed.table("departures"), matches, routes)
            summaries[output.site_path(name)] = output.write_site(_result(request, site, received, replayed))
            taken += [replayed.savepoint] if replayed.savepoint else []
            failures += replayed.failures
        progress("Writing the report", 0, 0)
        output.commit(write_report)
        published = savepoint_folder.publish(taken, request.savepoint_to) if request.savepoint_to else []
    return Finished(summaries, output.report_path, published, failures)


def _python_mode(request: Request, site: SiteRequest) -> str:
    saved = site.savepoint.note.python_mode if site.savepoint else None
    if saved and request.python_mode not in ("auto", saved):
        raise InputError(f"the savepoint was taken with --python-mode {saved}, and the other mode cannot read it")
    mode = saved or request.python_mode
    if mode == "thread" and not has_thread_mode():
        raise InputError(
            f"{'the savepoint' if saved else '--python-mode'} needs Python to run inside the JVM, and this one has "
            "no shared library; install libpython, or use a Python that was built with --enable-shared"
        )
    return mode if mode != "auto" else "thread" if has_thread_mode() else "process"


def _load(site: SiteRequest, folder: Path, progress: Progress) -> _Loaded:
    started = time.perf_counter()
    given, recording = load_reads(site.given, site.path, folder / "reads", partial(progress, f"Reading {site.name}"))
    return _Loaded(site, given, recording, folder, time.perf_counter() - started)


def _pulled(request: Request, site: _Loaded, handoffs: Sequence[Path]) -> pa.Array | None:
    """The tags whose handoffs are wanted, or None for all, since another run of the site may read any."""
    return None if not handoffs or request.savepoint_to or request.from_savepoint else site.recording.tag_ids


def _replay(request: Request, site: _Loaded, received: Received, python_mode: str, progress: Progress) -> Replayed:
    given, settings, savepoint = site.given, site.request.settings, site.request.savepoint
    name = savepoint.note.site if savepoint else given.site.name
    handed = {"arrivals": received.departures, "query_state": received.matches}
    if savepoint is not None:
        handed = {table: savepoint.without_known(rows) for table, rows in handed.items()}
    tables = {"catalog": given.catalog, "sensors": given.sensors, "positions": given.positions, **handed}
    tables["elsewhere"] = site.elsewhere.filter(pc.field("time") > pa.scalar(site.recording.first_ms, TIME))
    if len(given.sensors):
        # Queries watch a shipment's temperature from its departure, which may be long before the first read here.
        tables["announced"] = handed["arrivals"]
    is_final = request.savepoint_to is None
    last_ms = site.last_read_ms + (site.overhang_ms if is_final and site.outlasts_reads else 0)
    write_feed(site.folder, name, settings.round_s, tables, last_ms, final=is_final)

    progress("Starting Flink (the first run also compiles the kernels)", 0, 0)
    queries = replace(site.request.queries, asked_later=_can_afford_status(site.recording))
    named = given.site.model_copy(update={"name": name})
    plan = Plan(named, settings, queries, may_be_saved=not is_final, repeats_present=False)
    execution = Execution(
        request.parallelism,
        python_mode,
        _state_backend(request, site),
        from_savepoint=savepoint.path if savepoint else None,
        into_savepoint=request.savepoint_to is not None,
        reset_queries=[*request.reset_queries, *plan.queries.superseded(savepoint.note.queries if savepoint else {})],
    )
    replayed = replay_site(plan, site.folder, execution, partial(progress, f"Inferring {given.site.name}"))
    if replayed.savepoint is None:
        return replayed
    note = {
        "site": name,
        "settings": settings,
        "queries": replayed.queries.running,
        "python_mode": python_mode,
        "last_read_ms": site.last_read_ms,
        "taken": datetime.now(UTC),
    }
    savepoint_folder.annotate(replayed.savepoint, note, received.departures)
    return replayed


def _can_afford_status(recording: Recording) -> bool:
    """Whether listing every object at every heartbeat is cheap beside the reads. It is not where most are stored."""
    heartbeats = (recording.last_ms - recording.first_ms) / 1000 / HEARTBEAT_S
    return recording.tag_count * heartbeats <= max(recording.reads, _FREE_LISTINGS)


def _state_backend(request: Request, site: _Loaded) -> StateBackend:
    if request.state_backend != "auto":
        return "rocksdb" if request.state_backend == "rocksdb" else "heap"
    settings, recording = site.request.settings, site.recording
    span_s = (recording.last_ms - recording.first_ms) / 1000 + 1
    held_s = {"critical-region": settings.recent_s, "window": settings.window_s, "full": span_s}[settings.history]
    held_reads = recording.reads * min(1, (held_s + settings.round_s) / span_s)
    saved_bytes = sum(site.request.savepoint.note.files.values()) if site.request.savepoint else 0
    return "rocksdb" if held_reads + saved_bytes / 8 > _HEAP_READS else "heap"


def _result(request: Request, site: _Loaded, received: Received, replayed: Replayed) -> SiteResult:
    given, recording = site.given, site.recording
    learned = given.site
    if "learned" in replayed.tables:
        learned = Site.model_validate_json(replayed.tables["learned"]["site"][-1].as_py())
    set_aside = [f"the handoff {origin} was set aside: {cause}" for origin, cause in received.set_aside]
    lacks = [f"the query {name!r} cannot fire on this input: {lack}" for name, lack in replayed.queries.lacks.items()]
    findings = of_notices(replayed.table("notices"))
    if len(received.departures):
        findings += of_arrivals(replayed.queries.users_own)
    if request.savepoint_to is None:
        findings += of_overhang(site.overhang_ms, replayed.table("stock"), is_used=site.outlasts_reads)
    details = {
        "skipped": recording.skipped,
        "filled_in": recording.filled_in,
        "rejected_reads": len(recording.rejected),
        "settings": site.request.settings.model_dump(mode="json"),
        "queries": replayed.queries.report,
        "parameters": {query.name: query.parameters for query in site.request.queries.chosen},
        "handoffs": received.counts | {"sent": len(replayed.table("departures"))},
        "finished": request.savepoint_to is None,
        "groups": _work(replayed),
        "seconds": {
            "startup": round(replayed.starting_s, 3),
            "reading": round(site.reading_s, 3),
            "job": round(replayed.running_s, 3),
            "running": round(site.reading_s + replayed.running_s, 3),
        },
        "warnings": [*given.warnings, *set_aside, *lacks, *findings],
    }
    result = SiteResult(
        learned.model_copy(update={"name": given.site.name}),
        recording.reads - recording.filled_in,
        alerts=replayed.alerts,
        rejected=pa.concat_tables([recording.rejected, given.rejected]),
        catalog=given.catalog,
        sensors=given.sensors,
        reader_reads=recording.reader_reads,
        details=details,
        elsewhere=site.elsewhere,
    )
    tables = "events", "changes", "passes", "evidence", "notices", "late", "stock"
    return replace(result, **{name: replayed.table(name) for name in tables})


def _work(replayed: Replayed) -> list[dict[str, Any]]:
    """What each container group had to do, which shows how evenly more cores would be used."""
    if "work" not in replayed.tables:
        return []
    totals = {"rounds": ("group", "count"), "most_tags": ("tags_held", "max")}
    totals |= {name: (name, "sum") for name in ("reads", "visitors", "seconds")}
    rows = grouped(replayed.tables["work"], ["group"], list(totals.values())).sort_by("group").to_pylist()
    return [
        {"group": row["group"]} | {name: round(row["_".join(total)], 3) for name, total in totals.items()}
        for row in rows
    ]

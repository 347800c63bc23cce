"""One site's recording through the job graph on the embedded Flink, to its end or into a savepoint."""

import json
import secrets
import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JJavaError
from pyflink.common import Encoder, Types, WatermarkStrategy
from pyflink.datastream import DataStream, StreamExecutionEnvironment
from pyflink.datastream.connectors.file_system import FileSink, RollingPolicy
from pyflink.datastream.connectors.number_seq import NumberSequenceSource
from pyflink.java_gateway import get_gateway
from pyflink.util.exceptions import JavaException

from ...connectors.feed import Feed
from ...connectors.frame_log import logged_frames
from ...connectors.frames import SCHEMAS, decode
from ...errors import InputError
from ...inference.tracker import cache_kernels
from ...sql.selection import Queries
from ...udfs.keyed.workarounds import FRAME_TYPE
from ...udfs.replay import KEPT, DeliverFrame, FrameTime, KeepFrame, LoadFrame, reached_ms
from ..flink.config import StateBackend, job_options
from ..flink.embedded import new_environment, start_flink
from ..graph import Outputs, Plan, build
from ..graph.queries import alert_table
from ..savepoints.query_compatibility import uids_with_state
from .query_failures import QueryFailure, failures_explained

_POLL_S = 0.02
_RETRY_S = 0.2
_ENDLESS = 2**62
_SMALL_ROWS = 1_000_000


@dataclass(frozen=True)
class Execution:
    """How to run. None of it changes the results."""

    parallelism: int = 1
    python_mode: str = "thread"
    state_backend: StateBackend = "heap"
    from_savepoint: Path | None = None
    into_savepoint: bool = False
    reset_queries: Collection[str] = ()
    """The queries whose state in the savepoint may be dropped."""


@dataclass
class Replayed:
    """What the job emitted."""

    tables: dict[str, pa.Table]
    alerts: dict[str, pa.Table]
    savepoint: Path | None
    """In the scratch folder."""
    starting_s: float
    running_s: float
    queries: Queries
    """Without those that failed."""
    failures: tuple[str, ...] = ()

    def table(self, name: str) -> pa.Table:
        return self.tables[name] if name in self.tables else SCHEMAS[name].empty_table()


def replay_site(plan: Plan, folder: Path, execution: Execution, progress: Callable[[int, int], None]) -> Replayed:
    """Run the feed that is in `folder`, which also takes the job's own files.

    A user's query that fails takes the whole Flink job with it, so the job is run again without that query.
    """
    try:
        return _replay(plan, folder, execution, progress)
    except QueryFailure as failure:
        for name in ("kept", "alerts", "checkpoints", "savepoint"):
            shutil.rmtree(folder / name, ignore_errors=True)
        Feed(folder, plan.site.name).position = -1
        name = failure.query.name
        plan = replace(plan, queries=plan.queries.without(name, f"failed: {failure.cause}"))
        execution = replace(execution, reset_queries=[*execution.reset_queries, name])
        replayed = replay_site(plan, folder, execution, progress)
        return replace(replayed, failures=(str(failure), *replayed.failures))


def _replay(plan: Plan, folder: Path, execution: Execution, progress: Callable[[int, int], None]) -> Replayed:
    started = time.perf_counter()
    feed = Feed(folder, plan.site.name)
    # Source and sinks belong to this run alone. Under new uids, they leave their old state unclaimed.
    uid = f"replay-{secrets.token_hex(8)}"
    outputs: list[Outputs] = []
    with failures_explained(plan.site.name, plan.queries.users_own):
        env = new_environment(execution.parallelism, _options(folder, execution))
        frames = frame_source(env, plan.site.name, folder, _ENDLESS if execution.into_savepoint else len(feed), uid)
        build(env, plan, frames, outputs.append)
        _sink(outputs[0], folder, uid)
        graph = env._generate_stream_graph(clear_transformations=True, job_name=f"rfinfer {plan.site.name}")
        _check_claimed(plan, graph, execution)
        cache_kernels()
        job = env._j_stream_execution_environment.executeAsync(graph)
        result = job.getJobExecutionResult()
        try:
            while (feed.position < 0 or start_flink().is_warming_up) and not result.isDone():
                _pass_time(feed)
            running = time.perf_counter()
            first_ms, last_ms = feed.time_ms(0), feed.time_ms(len(feed))
            while not result.isDone() and not (execution.into_savepoint and feed.position == len(feed)):
                # By the recording's time, since one frame may hold the reads of weeks.
                if (now_ms := reached_ms(folder / "kept")) is not None:
                    progress(min(now_ms, last_ms) - first_ms, last_ms - first_ms)
                _pass_time(feed)
            savepoint = _stop(job, result, folder) if execution.into_savepoint else None
            while not result.isDone():
                time.sleep(_POLL_S)
            result.get()
        except BaseException:
            with suppress(Exception):
                job.cancel()
            raise
    tables, alerts = read_tables(folder / "kept"), _read_alerts(folder / "alerts", outputs[0])
    return Replayed(tables, alerts, savepoint, running - started, time.perf_counter() - running, plan.queries)


def _pass_time(feed: Feed) -> None:
    if not feed.prepare():
        time.sleep(_POLL_S)


def _options(folder: Path, execution: Execution) -> dict[str, str]:
    options = job_options(execution.state_backend) | {
        "python.execution-mode": execution.python_mode,
        "execution.checkpointing.dir": (folder / "checkpoints").as_uri(),
        "execution.checkpointing.interval": "5 min",
        "execution.checkpointing.min-pause": "5 min",
        # Enough to outlive a Python worker that was killed. A fault in the job itself would only come again.
        # Before a savepoint there is none: it might be taken just after the restart, with the input still to come.
        "restart-strategy.type": "fixed-delay",
        "restart-strategy.fixed-delay.attempts": "0" if execution.into_savepoint else "1",
        "restart-strategy.fixed-delay.delay": "0 s",
        # Frames wait in state until the watermark follows, and a replay passes many rounds in a second.
        "pipeline.auto-watermark-interval": "10 ms",
    }
    if execution.python_mode == "process":
        # A bundle's output is buffered whole, and here one number becomes megabytes.
        options["python.fn-execution.bundle.size"] = "16"
    if execution.from_savepoint is not None:
        options["execution.state-recovery.path"] = str(execution.from_savepoint)
        options["execution.state-recovery.ignore-unclaimed-state"] = "true"
    return options


def frame_source(env: StreamExecutionEnvironment, site_name: str, folder: Path, count: int, uid: str) -> DataStream:
    """The first `count` frames of the feed in `folder`, with their watermarks."""
    numbers = env.from_source(
        NumberSequenceSource(0, count - 1), WatermarkStrategy.no_watermarks(), "replay", Types.LONG()
    )
    numbers.set_parallelism(1).uid(f"{uid}/source")
    # PyFlink adds operators of its own here, which would take the job's parallelism and shuffle the frames.
    parallelism = env.get_parallelism()
    env.set_parallelism(1)
    timed = numbers.process(LoadFrame(folder, site_name), Types.ROW([Types.LONG(), FRAME_TYPE])).name("load")
    watermarks = WatermarkStrategy.for_monotonous_timestamps().with_timestamp_assigner(FrameTime())
    frames = timed.assign_timestamps_and_watermarks(watermarks).process(DeliverFrame(folder, site_name), FRAME_TYPE)
    env.set_parallelism(parallelism)
    return frames.name("deliver")


def _sink(outputs: Outputs, folder: Path, uid: str) -> None:
    (folder / "kept").mkdir()
    outputs.rounds.process(KeepFrame(folder / "kept", one_per_round=True), FRAME_TYPE).name("keep rounds")
    if outputs.query_state is not None:
        outputs.query_state.process(KeepFrame(folder / "kept", one_per_round=False), FRAME_TYPE).name("keep matches")
    if outputs.alerts is not None:
        files = FileSink.for_row_format(str(folder / "alerts"), Encoder.simple_string_encoder())
        # By default a file stays open through a savepoint, and its alerts would be in neither run's results.
        files = files.with_rolling_policy(RollingPolicy.on_checkpoint_rolling_policy())
        outputs.alerts.sink_to(files.build()).name("keep alerts").uid(f"{uid}/alerts")


def _check_claimed(plan: Plan, graph: Any, execution: Execution) -> None:
    """Flink can only be told to drop all unclaimed state or none, so we see to it that it drops nothing of the site."""
    if execution.from_savepoint is None:
        return
    site = plan.site.name
    claimed = {node.getTransformationUID() for node in graph.getStreamNodes().toArray()}
    given_up = [f"{site}/query/{name}/" for name in execution.reset_queries]
    if execution.reset_queries:
        # What the queries share goes with the last of them that needed it.
        given_up.append(f"{site}/views/")
    for uid in uids_with_state(execution.from_savepoint):
        if uid.startswith(f"{site}/") and uid not in claimed and not uid.startswith(tuple(given_up)):
            kind, _, rest = uid.removeprefix(f"{site}/").partition("/")
            way_out = f", or drop it with --reset-query {rest.partition('/')[0]}" if kind == "query" else ""
            cause = f"this job has no place for the state of {uid}; resume with the release that took it{way_out}"
            raise InputError(cause, execution.from_savepoint)


def _stop(job: Any, result: Any, folder: Path) -> Path | None:
    # Through the Java client, because PyFlink's `stop_with_savepoint` calls a method that Flink 2 no longer has.
    canonical = get_gateway().jvm.org.apache.flink.core.execution.SavepointFormatType.CANONICAL
    while not result.isDone():
        try:
            location = job.stopWithSavepoint(False, str(folder / "savepoint"), canonical).get()
            return folder / "savepoint" / location.rstrip("/").rpartition("/")[2]
        except (Py4JJavaError, JavaException) as error:
            # A short recording fits in the network's buffers, and is delivered before the last tasks have started.
            if "Not all required tasks are currently running" not in str(error):
                raise
            time.sleep(_RETRY_S)
    # The job has failed, and its result says why.
    return None


def read_tables(folder: Path) -> dict[str, pa.Table]:
    """The tables of those frames that become output files."""
    pieces = defaultdict(list)
    for data in logged_frames(folder):
        for name, table in decode(data, only=KEPT).tables.items():
            pieces[name].append(table)
    return {name: _in_few_chunks(pa.concat_tables(tables)) for name, tables in pieces.items()}


def _in_few_chunks(table: pa.Table) -> pa.Table:
    """Weeks of rounds leave thousands of chunks with a row or two, and Arrow's work goes by the chunk."""
    return table.combine_chunks() if len(table) < _SMALL_ROWS else table


def _read_alerts(folder: Path, outputs: Outputs) -> dict[str, pa.Table]:
    rows = defaultdict(list)
    for file in sorted(folder.glob("*/part-*")):
        with file.open("rb") as lines:
            for alert in map(json.loads, lines):
                rows[alert["query"]].append(alert["row"])
    return {name: alert_table(rows[name], schema) for name, schema in outputs.schemas.items()}

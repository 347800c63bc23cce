"""A large simulated site that checkpoints, loses its TaskManager, restores and goes on to the end of its recording."""

import json
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event

import psutil
import pyarrow as pa
import pyarrow.compute as pc

from ....connectors.kafka import results
from ....connectors.kafka.publisher import open_publisher, play
from ....deploy.local import TASKMANAGER_BYTES, LocalCluster
from ....errors import RfinferError
from ....inference.method import replay
from ....inference.settings import Settings
from ....inference.tables import TIME
from ....inference.tracker import Tracker
from ....jobs.live.status import site_metrics
from ...simulator import scenario, simulate
from ...simulator.scenarios import START_S
from .trial import DEADLINE_S, Comparison, Trial, compare, event_row, open_trial

_SETTINGS = Settings()
_ITEMS_PER_CASE = 20
# A mobile reader takes 900 s for its aisle. By the kill every item is held, and the history is full.
_KILL_S, _END_S = 960, 1200
_SAMPLE_S = 1


def survive(work: Path, items: int, tell: Callable[[str], None]) -> list[Comparison]:
    """Compare the job's events with those of the tracker alone. Raises if the TaskManager exceeds its memory."""
    cases = max(items // _ITEMS_PER_CASE, 10)
    chosen = scenario("steady", shelves=cases, shelf_s=cases * 12, mobile=True, duration_s=_END_S)
    (warehouse,), site = simulate(chosen).warehouses, work / "site"
    replace(warehouse, links=warehouse.links[:0]).write(site, "parquet")
    reads, positions = warehouse.reads(), warehouse.positions
    tracker = Tracker(warehouse.site, _SETTINGS, warehouse.catalog)
    rounds = replay(tracker, reads, _SETTINGS.round_s, positions=positions)
    events = [event_row(json.loads(line)) for found in rounds for line in results.json_lines(found.events)]
    del tracker
    tell(f"{len(warehouse.catalog):,} tags, {len(reads):,} reads")
    early = pc.field("time") < pa.scalar((START_S + _KILL_S) * 1000, TIME)
    with open_trial(site, _SETTINGS, (), checkpoint_s=10) as trial, _watched(trial.cluster) as sizes:
        _publish(trial, reads.filter(early), positions.filter(early), end=False)
        held = trial.flink.wait(lambda: _tags_held(trial), DEADLINE_S, "the rounds before the kill")
        checkpoint = trial.await_checkpoint()
        tell(f"{held:,} tags held, in a checkpoint of {checkpoint['state_size'] / 1e9:.2f} GB")
        started = time.monotonic()
        trial.kill_taskmanager()
        tell(f"TaskManager killed: a checkpoint after {time.monotonic() - started:.0f} s")
        _publish(trial, reads.filter(~early), positions.filter(~early), end=True)
        found = trial.committed("events", event_row, len(events))
        tell(f"failures of the job, with that one: {len(trial.flink.failures(trial.job_id))}")
    tell(f"the TaskManager and its Python workers held at most {max(sizes) / 2**30:.1f} GiB")
    if max(sizes) > TASKMANAGER_BYTES:
        raise RfinferError(f"that is more than the {TASKMANAGER_BYTES / 2**30:.0f} GiB that they are given")
    return [compare("events", events, found)]


def _publish(trial: Trial, reads: pa.Table, positions: pa.Table, *, end: bool) -> None:
    with open_publisher(trial.access, trial.topics) as publisher:
        batches = (pa.Table.from_batches([batch]) for batch in reads.to_batches())
        play(publisher, batches, {"positions": positions}, None, end=end)


def _tags_held(trial: Trial) -> int:
    """0 until all rounds that the first part closes have run."""
    for site in site_metrics(trial.flink, trial.job_id).values():
        if site.metrics["rounds"] >= _KILL_S // _SETTINGS.round_s:
            return site.metrics["tags_held"]
    return 0


@contextmanager
def _watched(cluster: LocalCluster) -> Iterator[list[int]]:
    """Samples of the resident memory of the TaskManager and all that it has started."""
    sizes, done = [0], Event()

    def watch() -> None:
        while not done.wait(_SAMPLE_S):
            with suppress(psutil.NoSuchProcess):
                sizes.append(sum(process.memory_info().rss for process in cluster.taskmanager.children()))

    with ThreadPoolExecutor() as threads:
        watching = threads.submit(watch)
        try:
            yield sizes
        finally:
            done.set()
        watching.result()

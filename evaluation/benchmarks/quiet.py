"""What time without reads costs, and what goods cost that nobody hears."""

import gc
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa

from ...inference.groups import compact
from ...inference.method import replay
from ...inference.settings import Settings
from ...inference.site import Reader, Site
from ...inference.tables import CATALOG, READS, SENSORS, TIME, RoundInput
from ...inference.tracker import Tracker, compile_kernels
from .. import physical
from ..experiments.results import Table, number
from ..product import rfinfer
from ..simulator.scenarios import START_S
from ..truth import write_table
from .timing import Bench, ratio

_DAY_S = 86_400
_TAGS, _READERS, _WORKING_S = 60, 8, range(7 * 3600, 17 * 3600)
_ITEMS_PER_CASE, _BELTS, _BELT_S, _CASE_EVERY_S = 20, 20, 3, 8
_STORED_DAYS = 3
_SETTINGS = Settings()


class _Visits(NamedTuple):
    days: int
    visits: int
    reads_each: int


def sparse(bench: Bench) -> list[Table]:
    """Weeks of few reads, against start-up."""
    visits = max(round(5000 * bench.size), 1)
    traces = {
        "Start-up: 2 reads": _Visits(days=1, visits=1, reads_each=2),
        "28 reads in 14 days": _Visits(days=14, visits=14, reads_each=2),
        f"{10 * visits:,} reads in 42 days": _Visits(days=42, visits=visits, reads_each=10),
    }
    seconds: dict[str, list[float]] = {name: [] for name in traces}
    for is_watched, (name, trace) in product((False, True), traces.items()):
        with tempfile.TemporaryDirectory(dir=bench.work) as scratch:
            site, out = Path(scratch, "site"), Path(scratch, "out")
            _write_visits(site, trace)
            if is_watched:
                _write_cold_chain(site, trace.days)
            seconds[name].append(min(rfinfer("run", site, "--out", out).seconds for _ in range(bench.turns)))
    first = next(iter(seconds.values()))
    rows = [
        [name, *(cell for one, base in zip(times, first, strict=True) for cell in (number(one, 1), ratio(one, base)))]
        for name, times in seconds.items()
    ]
    return [Table(["", "No query (s)", "Over start-up", "Cold-chain queries (s)", "Over start-up"], rows)]


def _write_visits(folder: Path, trace: _Visits) -> None:
    """Tags turn up at readers for a few seconds, at random times of the working day."""
    (days, visits, reads_each), random = trace, np.random.default_rng(1)
    starts_s = START_S + np.arange(visits) % days * _DAY_S + random.choice(_WORKING_S, visits)
    times_s = (starts_s[:, None] + np.arange(reads_each)).ravel()
    tags, readers = (np.repeat(random.integers(count, size=visits), reads_each) for count in (_TAGS, _READERS))
    columns = pa.array(times_s * 1000, TIME), np.char.mod("tag-%d", tags), np.char.mod("reader-%d", readers)
    folder.mkdir()
    write_table(folder / "reads.csv", pa.table(columns, READS.names[:3]).sort_by("time"))


def _write_cold_chain(folder: Path, days: int) -> None:
    """Make all tags frozen goods, with an hourly temperature at each reader."""
    tags = [{"tag_id": f"tag-{number}", "kind": "item", "type": "frozen"} for number in range(_TAGS)]
    readings = [
        {"time": (START_S + 3600 * hour) * 1000, "sensor_id": name, "location": name, "temp": -20.0}
        for hour in range(24 * days)
        for name in (f"reader-{number}" for number in range(_READERS))
    ]
    write_table(folder / "tags.csv", pa.Table.from_pylist(tags, CATALOG))
    write_table(folder / "temperature.csv", pa.Table.from_pylist(readings, SENSORS))


class _Cost(NamedTuple):
    held: int
    rounds_s: float
    final_s: float
    memory_bytes: int


def stored(bench: Bench) -> list[Table]:
    """The dock trace by the core on one processor, with and without a million objects in storage."""
    trace = physical.simulate(physical.scenario("dock"))
    belts = tuple(Reader(id=f"belt-{number}", role="belt") for number in range(_BELTS))
    site = trace.site.model_copy(update={"readers": trace.site.readers + belts})
    costs = {}
    for name, objects in {"An empty store": 0, "A full store": round(1_000_000 * bench.size)}.items():
        parts, turns = _put_away(site, objects), []
        for _ in range(bench.turns):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
                turns.append(child.submit(_cost, site, trace.catalog, trace.reads(), parts).result())
        costs[name] = min(turns)
    trace.write(bench.work / "dock")
    job_s = min(rfinfer("run", bench.work / "dock", "--out", bench.work / "out").seconds for _ in range(bench.turns))
    empty, rows = costs["An empty store"], []
    for name, cost in costs.items():
        each = (cost.memory_bytes - empty.memory_bytes) / cost.held if cost.held else None
        times = (
            number(cost.rounds_s, 2),
            number(100 * (cost.rounds_s - empty.rounds_s) / job_s, 0),
            number(cost.final_s, 2),
        )
        rows.append([name, number(cost.held, 0), *times, number(each, 0)])
    header = ["Stored objects", "Rounds (s)", f"Added to the job's {job_s:.1f} s (%)", "Final round (s)", "Bytes each"]
    return [Table(["", *header], rows)]


def _put_away(site: Site, objects: int) -> dict[str, bytes]:
    """The state after so many objects have passed belts in their cases, days before the trace."""
    tags = np.arange(objects)
    case = tags // (_ITEMS_PER_CASE + 1)
    headers = np.where(tags % (_ITEMS_PER_CASE + 1), "3034", "3054").tolist()
    # Scattered, as serial numbers of many products are.
    ids = pa.array([f"{head}{tag * 0x9E3779B97F4A7C15 % 2**80:020X}" for tag, head in enumerate(headers)], pa.string())
    starts_s = START_S - _STORED_DAYS * _DAY_S + case // _BELTS * _CASE_EVERY_S
    tag = np.tile(tags, _BELT_S)
    columns = [
        pa.array((starts_s[tag] + np.repeat(np.arange(_BELT_S), objects)) * 1000, TIME),
        pa.DictionaryArray.from_arrays(tag.astype(np.int32), ids),
        pa.DictionaryArray.from_arrays((case[tag] % _BELTS).astype(np.int32), [f"belt-{n}" for n in range(_BELTS)]),
        pa.nulls(len(tag), pa.float32()),
    ]
    reads, tracker = pa.table(columns, schema=READS), Tracker(site, _SETTINGS)
    times_s = reads["time"].cast(pa.int64()).to_numpy() // 1000
    for until_s in range(START_S - _STORED_DAYS * _DAY_S, START_S + 1, _SETTINGS.round_s):
        due = (until_s - _SETTINGS.round_s <= times_s) & (times_s < until_s)
        tracker.step(until_s, RoundInput(compact(reads.filter(due))) if due.any() else RoundInput())
    return {name: part for name, part in tracker.save().items() if part is not None}


def _cost(site: Site, catalog: pa.Table, reads: pa.Table, parts: dict[str, bytes]) -> _Cost:
    """Each round is inferred and saved. Memory is that of the process before the final round."""
    compile_kernels()
    tracker = Tracker.load(site, _SETTINGS, parts, catalog)
    tracker.step(START_S + 1, RoundInput())
    held, times_s, sizes = tracker.tags_held, [time.process_time()], []
    gc.collect()
    for _ in replay(tracker, reads, _SETTINGS.round_s):
        tracker.save()
        times_s.append(time.process_time())
        sizes.append(psutil.Process().memory_info().rss)
    return _Cost(held, times_s[-2] - times_s[0], times_s[-1] - times_s[-2], sizes[-2])

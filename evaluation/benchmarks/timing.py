"""Traces on disk, and how a program is timed on one.

Every Flink job is timed from outside, from the start of its process to its end. Its start-up is that time on the
trace's first thousand reads, and its rate is the remaining reads over the remaining time. A shared machine's speed
comes and goes, so the contenders take turns, and each one's shortest start-up and shortest run count.
"""

import json
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from ...errors import RfinferError
from ..experiments.results import number
from ..product import Measured, rfinfer, run_module
from ..simulator import Warehouse, scenario, simulate
from ..simulator.trace import Format
from ..simulator.trace import Trace as Simulated
from ..truth import write_table

_START_UP_READS = 1000


class ReadsFile(NamedTuple):
    path: Path
    reads: int


@dataclass(frozen=True)
class Trace:
    warehouse: Simulated
    folder: Path
    whole: ReadsFile

    def head(self, reads: int) -> ReadsFile:
        """A CSV file of the first reads."""
        batches: list[pa.Table] = []
        for batch in self.warehouse.read_batches():
            batches.append(batch if self.warehouse.has_rssi else batch.drop_columns("rssi"))
            if sum(map(len, batches)) >= reads:
                break
        first, path = (
            pa.concat_tables(batches).slice(0, reads),
            self.folder.with_name(f"{self.folder.name}-{reads}.csv"),
        )
        write_table(path, first)
        return ReadsFile(path, len(first))


class Timing(NamedTuple):
    reads: int
    start_up_s: float | None
    seconds: float
    """After start-up."""
    whole_run: Measured | None = None

    @property
    def rate(self) -> float | None:
        """None if the run was too short to tell from start-up."""
        return self.reads / self.seconds if self.seconds > 0 else None

    def cells(self) -> list[str]:
        peak_gb = self.whole_run.peak_bytes / 1e9 if self.whole_run else None
        figures = (self.reads, 0), (self.start_up_s, 1), (self.seconds, 1), (self.rate, 0), (peak_gb, 2)
        return [number(*figure) for figure in figures]


TIMING_COLUMNS = ["Reads", "Start-up (s)", "After start-up (s)", "Reads a second", "Peak memory (GB)"]


@dataclass(frozen=True)
class Bench:
    work: Path
    size: float = 1.0
    """Multiplies the number of items."""
    turns: int = 3

    def fastest(self, contenders: Mapping[str, Callable[[], Timing]]) -> dict[str, Timing]:
        turns = [{name: measure() for name, measure in contenders.items()} for _ in range(self.turns)]
        return {name: _fastest([turn[name] for turn in turns]) for name in contenders}

    def steady(self, items: int, **options: Any) -> Warehouse:
        """The paper's steady state with about this many items: a case a shelf, and a pallet in and out a minute."""
        cases = max(round(items * self.size / 20), 10)
        return simulate(scenario("steady", shelves=cases, shelf_s=cases * 12, **options)).warehouses[0]

    def write(self, name: str, warehouse: Simulated, file_format: Format = "parquet") -> Trace:
        folder = self.work / name
        return Trace(
            warehouse, folder, ReadsFile(folder / f"reads.{file_format}", warehouse.write(folder, file_format))
        )

    def job(self, trace: Trace, *flags: str | int) -> Timing:
        """`rfinfer run`."""

        def run(reads: ReadsFile) -> Measured:
            out = self.work / "out"
            measured = rfinfer("run", trace.folder, "--reads", reads.path, "--out", out, *flags)
            summary = json.loads((out / trace.warehouse.site.name / "summary.json").read_text("utf-8"))
            _check_count("rfinfer run", summary["reads"], reads)
            shutil.rmtree(out)
            return measured

        return _from_outside(run, trace, trace.whole)


def reference_job(what: str, trace: Trace, reads: ReadsFile) -> Timing:
    return _from_outside(lambda some: _child(what, trace, some)[0], trace, reads)


def in_process(what: str, trace: Trace) -> Timing:
    """The core or the parser on one core, which time themselves."""
    return Timing(trace.whole.reads, None, _child(what, trace, trace.whole)[1]["seconds"])


def ratio(numerator: float | None, denominator: float | None) -> str:
    if numerator is None or denominator is None or min(numerator, denominator) <= 0:
        return "too short to tell"
    return number(numerator / denominator, 2)


def _fastest(timings: list[Timing]) -> Timing:
    best = min(timings, key=lambda one: one.seconds + (one.start_up_s or 0))
    if best.start_up_s is None:
        return best
    start_up_s = min(one.start_up_s or 0 for one in timings)
    return best._replace(start_up_s=start_up_s, seconds=best.seconds + best.start_up_s - start_up_s)


def _from_outside(run: Callable[[ReadsFile], Measured], trace: Trace, reads: ReadsFile) -> Timing:
    start_up_s = run(trace.head(_START_UP_READS)).seconds
    measured = run(reads)
    return Timing(max(reads.reads - _START_UP_READS, 0), start_up_s, measured.seconds - start_up_s, measured)


def _child(what: str, trace: Trace, reads: ReadsFile) -> tuple[Measured, dict[str, float]]:
    measured = run_module(__package__, [what, trace.folder, reads.path])
    found = json.loads(measured.output.splitlines()[-1])
    _check_count(what, found["reads"], reads)
    return measured, found


def _check_count(what: str, counted: float, given: ReadsFile) -> None:
    if counted != given.reads:
        raise RfinferError(f"{what} got through {counted:,} of the {given.reads:,} reads, so its time means nothing")

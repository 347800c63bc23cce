"""The benchmarks by name."""

import os
import platform
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import psutil

from ...inference.method import replay
from ...inference.settings import Settings
from .. import physical
from ..experiments.results import Table, number
from ..experiments.trials import Groups
from ..product import rfinfer
from ..simulator import scenario, simulate
from ..simulator.scenarios import START_S
from .doors import doors
from .gateway import gateway
from .quiet import sparse, stored
from .timing import TIMING_COLUMNS, Bench, Timing, in_process, ratio, reference_job

_PAPERS_ITEMS = 32_000
_SLICE_READS = 300_000
_DAY_S = 86_400
_YARDSTICK = "Yardstick: Flink SQL counting reads"


def throughput(bench: Bench) -> list[Table]:
    """The whole job beside the yardstick, one read at a time, the core and the parser."""
    trace = bench.write("steady", bench.steady(_PAPERS_ITEMS, freezer_share=0.1), "csv")
    plain = replace(trace, folder=bench.work / "plain")
    shutil.copytree(trace.folder, plain.folder, ignore=shutil.ignore_patterns("reads.csv", "temperature.csv", "truth"))
    timings = bench.fastest(
        {
            "Whole job, with the cold-chain queries on a tenth of the items": partial(bench.job, trace),
            "Whole job, at a site without temperatures": partial(bench.job, plain),
            _YARDSTICK: partial(reference_job, "yardstick", trace, trace.whole),
            "Core alone, one core": partial(in_process, "core", trace),
            "pyarrow parsing, one core": partial(in_process, "parse", trace),
        }
    )
    yardstick, some_reads = timings[_YARDSTICK], trace.head(round(_SLICE_READS * bench.size))
    timings["One read at a time, on a slice, once"] = reference_job("per-read", trace, some_reads)
    rows = [
        [
            name,
            *timing.cells(),
            ratio(timing.rate, yardstick.rate),
            "" if timing.start_up_s is None else ratio(timing.start_up_s, yardstick.start_up_s),
        ]
        for name, timing in timings.items()
    ]
    return [Table(["", *TIMING_COLUMNS, "Rate / yardstick's", "Start-up / yardstick's"], rows)]


def radio(bench: Bench) -> list[Table]:
    """The whole job beside the yardstick, on dock doors with signal strengths."""
    pallets = min(max(round(200 * bench.size), 1), 200)
    dock = physical.simulate(physical.scenario("dock", doors=20, pallets=pallets, cases_per_pallet=48))
    trace = bench.write("dock", dock, "csv")
    contenders = {
        "Whole job": partial(bench.job, trace),
        _YARDSTICK: partial(reference_job, "yardstick", trace, trace.whole),
        "Core alone, one core": partial(in_process, "core", trace),
    }
    timings = bench.fastest(contenders)
    rows = [[name, *timing.cells(), ratio(timing.rate, timings[_YARDSTICK].rate)] for name, timing in timings.items()]
    return [Table(["", *TIMING_COLUMNS, "Rate / yardstick's"], rows)]


def scaling(bench: Bench) -> list[Table]:
    """Ten times the reads, and ten times the items."""
    sizes = {"Base": (15_000, 3600), "Ten times as long": (15_000, 36_000), "Ten times the items": (150_000, 3600)}
    traces = {
        name: bench.write(f"{items}-for-{duration_s}", bench.steady(items, duration_s=duration_s), "csv")
        for name, (items, duration_s) in sizes.items()
    }
    jobs = bench.fastest({name: partial(bench.job, trace) for name, trace in traces.items()})
    cores = bench.fastest({name: partial(in_process, "core", trace) for name, trace in traces.items()})
    return [_against_first("Whole job", jobs), _against_first("Core alone", cores)]


def rounds(bench: Bench) -> list[Table]:
    """--round 30 and 5 against the default."""
    trace = bench.write("steady", bench.steady(_PAPERS_ITEMS), "csv")
    lengths = {f"`--round {round_s}`": round_s for round_s in (300, 30, 5)}
    jobs = bench.fastest({name: partial(bench.job, trace, "--round", round_s) for name, round_s in lengths.items()})
    return [_against_first("Whole job", jobs)]


def parallelism(bench: Bench) -> list[Table]:
    """Parallelism 2 against 1, and the work of each container group."""
    trace, groups = bench.write("steady", bench.steady(_PAPERS_ITEMS), "csv"), 4
    choices = [f"--groups {count} --parallelism {subtasks}" for count, subtasks in ((groups, 1), (groups, 2), (1, 1))]
    jobs = bench.fastest({f"`{flags}`": partial(bench.job, trace, *flags.split()) for flags in choices})
    work, reads = [], trace.warehouse.reads()
    for count in (1, groups):
        settings = Settings(groups=count)
        side_by_side = Groups(trace.warehouse.site, settings, trace.warehouse.catalog)
        for _ in replay(side_by_side, reads, settings.round_s):
            pass
        work += [
            [f"{group + 1} of {count}", number(taken, 0), number(100 * taken / len(reads), 1), number(seconds, 2)]
            for group, (taken, seconds) in enumerate(zip(side_by_side.reads, side_by_side.seconds, strict=True))
        ]
    header = ["Group", "Reads, with visitors", "Share of the site's reads (%)", "Core (CPU seconds)"]
    return [_against_first("Whole job", jobs), Table(header, work)]


def large(bench: Bench) -> list[Table]:
    """1.5 million items on fixed readers, for as long as fills the recent history."""
    return [_capacity(bench, [1_500_000], duration_s=900)]


def mobile(bench: Bench) -> list[Table]:
    """The paper's 1.21 million items under mobile readers, then four times as many, for two laps of each aisle."""
    return [_capacity(bench, [1_210_000, 4_840_000], duration_s=1800, mobile=True)]


def week(bench: Bench) -> list[Table]:
    """Memory and savepoint size over seven days, as runs that each resume the one before."""
    options = {"pallet_interval_s": 1200, "items_per_case": max(round(10 * bench.size), 1), "shelves": 20}
    chosen = scenario(
        "steady", duration_s=7 * _DAY_S, shelf_s=3600, freezer_share=0.2, change_interval_s=600, **options
    )
    warehouse, savepoints = simulate(chosen).warehouses[0], bench.work / "savepoints"
    rows = []
    resume: list[str] = []
    for first_day, last_day in ((1, 1), (2, 3), (4, 5), (6, 7)):
        start_s, end_s = (first_day - 1) * _DAY_S, last_day * _DAY_S
        links = warehouse.links.copy()
        links["start_s"], links["end_s"] = links["start_s"].clip(start_s, end_s), links["end_s"].clip(start_s, end_s)
        sensed_s = warehouse.temperatures["time"].cast("int64").to_numpy() // 1000 - START_S
        temperatures = warehouse.temperatures.filter((start_s <= sensed_s) & (sensed_s < end_s))
        trace = bench.write(f"day-{last_day}", replace(warehouse, links=links, temperatures=temperatures))
        saved = savepoints / str(last_day)
        run = rfinfer("run", trace.folder, "--out", trace.folder.with_suffix(".out"), "--savepoint-to", saved, *resume)
        resume = ["--from-savepoint", str(saved)]
        saved_bytes = sum(path.stat().st_size for path in saved.rglob("*") if path.is_file())
        figures = (trace.whole.reads, 0), (run.seconds, 1), (run.peak_bytes / 1e9, 2), (saved_bytes, 0)
        rows.append([str(last_day), *(number(*figure) for figure in figures)])
    return [Table(["Up to day", "Reads", "Run (s)", "Peak memory (GB)", "Savepoint (bytes)"], rows)]


def first_run(bench: Bench) -> list[Table]:
    """A small run that has to compile the kernels, against the next."""
    trace, out, turns = bench.write("small", bench.steady(200, duration_s=700)), bench.work / "out", []
    for turn in range(bench.turns):
        cache = str(bench.work / f"kernels-{turn}")
        turns.append([rfinfer("run", trace.folder, "--out", out, NUMBA_CACHE_DIR=cache).seconds for _ in range(2)])
    first_s, next_s = np.min(turns, axis=0).tolist()
    row = [number(first_s, 1), number(next_s, 1), number(first_s - next_s, 1), ratio(first_s, next_s)]
    return [Table(["First run (s)", "Next run (s)", "Compiling (s)", "First / next"], [row], text_columns=0)]


def kafka(bench: Bench) -> list[Table]:
    """From a door read to its event, and the rate of JSON messages, on a local broker and cluster."""
    from .kafka import measure

    rate, latency = measure(bench.work)
    figures = {
        "JSON messages": (rate.messages, 0),
        "Seconds": (rate.seconds, 1),
        "Reads a second": (rate.messages / rate.seconds, 0),
        "Door reads": (latency.probes, 0),
        "Door to event, median (s)": (latency.median_s, 1),
        "99th percentile (s)": (latency.p99_s, 1),
    }
    return [Table(list(figures), [[number(*figure) for figure in figures.values()]], text_columns=0)]


def serve(bench: Bench) -> list[Table]:
    """Looking up a tag among a million objects, while results flow in from a local broker."""
    from .serve import measure

    objects = max(1, round(1_000_000 * bench.size))
    phases = measure(bench.work, objects)
    quiet_ms = np.percentile(phases[0].latencies_ms, 99)
    rows = []
    for name, latencies_ms, taken_a_second in phases:
        median_ms, p99_ms, most_ms = np.percentile(latencies_ms, [50, 99, 100])
        figures = (objects, 0), (taken_a_second, 0), (len(latencies_ms), 0), (median_ms, 1), (p99_ms, 1), (most_ms, 1)
        rows.append([name, *(number(*figure) for figure in figures), ratio(p99_ms, quiet_ms)])
    times = ["Median (ms)", "99th percentile (ms)", "Longest (ms)", "99th / first row's"]
    return [Table(["Flowing in", "Objects", "Rows a second", "Look-ups", *times], rows)]


_JOBS = (throughput, radio, scaling, rounds, parallelism, large, mobile, week, sparse, stored, first_run)
BENCHMARKS: dict[str, Callable[[Bench], list[Table]]] = {
    one.__name__.replace("_", "-"): one for one in (*_JOBS, kafka, gateway, serve, doors)
}


def hardware() -> str:
    memory_gb = psutil.virtual_memory().total / 1e9
    return f"{os.cpu_count()} cores ({platform.machine()}), {memory_gb:.0f} GB, Python {platform.python_version()}"


def _against_first(title: str, timings: dict[str, Timing]) -> Table:
    first = next(iter(timings.values()))
    rows = [[name, *timing.cells(), ratio(timing.seconds, first.seconds)] for name, timing in timings.items()]
    return Table([title, *TIMING_COLUMNS, "Time / first row's"], rows)


def _capacity(bench: Bench, sizes: list[int], **options: int) -> Table:
    """Start-up counts here, since loading so large a catalog is part of keeping up."""
    rows = []
    for items in sizes:
        warehouse = bench.steady(items, **options)
        trace = bench.write(f"{items}-items", warehouse)
        chosen, folder, reads = warehouse.scenario, trace.folder, trace.whole.reads
        del warehouse, trace  # The simulation's memory is needed for the run.
        run = rfinfer("run", folder, "--out", bench.work / "out")
        figures = {
            "Items": (chosen.shelves * chosen.items_per_case, 0),
            "Reads": (reads, 0),
            "Trace (s)": (chosen.duration_s, 0),
            "Whole run (s)": (run.seconds, 0),
            "Times real time": (chosen.duration_s / run.seconds, 1),
            "Peak memory (GB)": (run.peak_bytes / 1e9, 2),
            "Without mapped files (GB)": (run.peak_own_bytes / 1e9, 2),
        }
        rows.append([number(*figure) for figure in figures.values()])
    return Table(list(figures), rows, text_columns=0)

"""One measurement in a fresh process: `WHAT SITE READS_FILE`. It prints a JSON object."""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from ...inference.tables import NAMES, TIME


def _keep_to_one_core() -> None:
    pa.set_cpu_count(1)
    os.environ["NUMBA_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def _parse(reads_file: Path) -> dict[str, float]:
    _keep_to_one_core()
    types = pyarrow.csv.ConvertOptions(column_types={"time": TIME, "tag_id": NAMES, "reader_id": NAMES})
    started = time.perf_counter()
    with pyarrow.csv.open_csv(reads_file, pyarrow.csv.ReadOptions(use_threads=False), convert_options=types) as batches:
        reads = sum(map(len, batches))
    return {"reads": reads, "seconds": time.perf_counter() - started}


def _core(site_folder: Path, reads_file: Path) -> dict[str, float]:
    _keep_to_one_core()
    from ...connectors.input import load_site
    from ...inference.method import replay
    from ...inference.settings import Settings
    from ...inference.tracker import Tracker, compile_kernels

    compile_kernels()
    round_s = Settings().round_s
    with tempfile.TemporaryDirectory() as scratch:
        given, recording = load_site(site_folder, Path(scratch), reads=[reads_file])
        reads = pa.concat_tables(recording.batches(recording.reads, round_s))
        started = time.perf_counter()
        tracker = Tracker(given.site, Settings(), given.catalog)
        for _ in replay(tracker, reads, round_s, positions=given.positions):
            pass
        return {"reads": len(reads), "seconds": time.perf_counter() - started}


def main(what: str, site_folder: Path, reads_file: Path) -> dict[str, float]:
    if what == "parse":
        return _parse(reads_file)
    if what == "core":
        return _core(site_folder, reads_file)
    if what == "yardstick":
        from .yardstick import count_reads

        return {"reads": count_reads(reads_file)}
    from .per_read import infer_per_read

    return {"reads": infer_per_read(site_folder, reads_file)}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))))

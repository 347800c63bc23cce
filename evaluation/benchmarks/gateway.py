"""The gateway's rate for each way, on one core, from emulated readers through its spool to a local broker.

The readers' messages are made beforehand and sent as fast as they are taken. The time runs until Kafka has acknowledged
the last read. The readers and the brokers share the other cores, and may be what limits the rate by the clock.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import pyarrow as pa
import requests

from ...deploy.local import HOST, LocalCluster, free_ports
from ...errors import RfinferError
from .. import physical
from ..emulators import Fleet, emulate
from ..emulators.mosquitto import Mosquitto, find_mosquitto
from ..experiments.results import Table, number
from .timing import Bench, ratio

_DEADLINE_S = 600
_POLL_S = 0.1
_WARM_UP_READS = 2000


class Way(NamedTuple):
    title: str
    name: str
    reads: int
    together: int
    """The reads of all readers that are sent at once."""


class Rate(NamedTuple):
    reads: int
    seconds: float
    cpu_s: float


_WAYS = (
    Way("LLRP, a report for each read", "llrp", 600_000, 2000),
    Way("POST, Zebra's events in batches", "post", 600_000, 2000),
    Way("R700 stream, many events in an HTTP chunk", "r700", 600_000, 2000),
    Way("R700 stream, a chunk for each event", "r700", 100_000, 1),
    Way("MQTT, a message for each read", "mqtt", 60_000, 2000),
)


def gateway(bench: Bench) -> list[Table]:
    """The gateway on one core: a simulated dock's reads by each way, recorded and sent to Kafka."""
    reads = physical.simulate(physical.scenario("dock")).reads()
    cluster, rows = LocalCluster(bench.work / "cluster"), []
    plain = _json_loads_rate(reads[: round(100_000 * bench.size) + 1])
    try:
        kafka_port, flink_port = free_ports(2)
        cluster.start(kafka_port, flink_port)
        for index, way in enumerate(way for way in _WAYS if way.name != "mqtt" or find_mosquitto()):
            some = reads[: _WARM_UP_READS + max(round(way.reads * bench.size), 1)]
            folders = [bench.work / f"way-{index}-{turn}" for turn in range(bench.turns)]
            rates = [measure(way, some, folder, cluster.kafka) for folder in folders]
            by_clock, by_cpu = (rates[0].reads / min(times) for times in list(zip(*rates, strict=True))[1:])
            rows.append(
                [way.title, *(number(one, 0) for one in (rates[0].reads, by_clock, by_cpu)), ratio(by_cpu, plain)]
            )
    finally:
        cluster.stop()
    rows.append(["Yardstick: `json.loads` of each event", "", "", number(plain, 0), "1.00"])
    return [Table(["Way", "Reads", "Reads a second", "Reads a CPU second", "Over the yardstick"], rows)]


def measure(way: Way, reads: pa.Table, folder: Path, kafka: str | None) -> Rate:
    """Without `kafka`, the gateway only records."""
    folder.mkdir()
    ids = reads["reader_id"].cast(pa.string()).unique().to_pylist()
    with ExitStack() as stack:
        broker = (HOST, stack.enter_context(Mosquitto(folder, free_ports(1)[0])).port) if way.name == "mqtt" else None
        fleet = stack.enter_context(emulate(ids, broker, {one.rpartition("/")[0]: way.name for one in ids}))
        process, url = stack.enter_context(_started(folder, fleet, kafka))
        fleet.post_to(url)
        wait = partial(_await, url)
        wait(lambda status: sum(bool(one["connected"]) for one in status["readers"].values()) == len(fleet.flags) // 2)
        fleet.send(reads[:_WARM_UP_READS])
        wait(lambda status: status.get("kafka", status)["reads"] >= _WARM_UP_READS)
        batches = _batches(fleet, reads[_WARM_UP_READS:], way.together)
        started, cpu_s = time.perf_counter(), sum(process.cpu_times()[:2])
        for batch in batches:
            for name, messages in batch.items():
                fleet.readers[name].push(messages)
        status = wait(lambda status: status.get("kafka", status)["reads"] + status["rejected"] >= len(reads))
        rate = Rate(len(reads) - _WARM_UP_READS, time.perf_counter() - started, sum(process.cpu_times()[:2]) - cpu_s)
    if status["reads"] != len(reads):
        raise RfinferError(f"the gateway took {status['reads']:,} of {len(reads):,} reads, so its time means nothing")
    return rate


def _batches(fleet: Fleet, reads: pa.Table, together: int) -> list[dict[str, list[bytes]]]:
    if together > 1:
        return [fleet.encode(reads[start : start + together]) for start in range(0, len(reads), together)]
    readers = fleet.readers
    return [
        {name: [m for read in some for m in readers[name].encode([read])] for name, some in fleet.split(reads).items()}
    ]


@contextmanager
def _started(folder: Path, fleet: Fleet, kafka: str | None) -> Iterator[tuple[psutil.Process, str]]:
    command = [sys.executable, "-P", "-m", "rfinfer", "gateway", "--port", "0", "--record", "reads.csv", *fleet.flags]
    command += ["--site", folder.name, "--kafka", kafka] if kafka else []
    log = folder / "gateway.log"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RFINFER_")}
    with log.open("wb") as errors, _on_one_core():
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=errors, text=True
        )
    with process:
        try:
            if not (line := process.stdout.readline() if process.stdout else ""):
                raise RfinferError(f"the gateway did not start: {log.read_text(errors='replace')[-2000:]}")
            yield psutil.Process(process.pid), line.split()[-1]
        finally:
            process.kill()


@contextmanager
def _on_one_core() -> Iterator[None]:
    """A process that is started meanwhile stays on that core, where the system can pin one."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _await(url: str, condition: Callable[[Any], bool]) -> dict[str, Any]:
    deadline = time.monotonic() + _DEADLINE_S
    with requests.Session() as session:
        session.trust_env = False
        while not condition(status := session.get(f"{url}/status", timeout=_DEADLINE_S).json()):
            if time.monotonic() > deadline:
                raise RfinferError(f"the gateway did not get through its reads: {status}")
            time.sleep(_POLL_S)
    return dict(status)


def _json_loads_rate(reads: pa.Table) -> float:
    ids = reads["reader_id"].cast(pa.string()).unique().to_pylist()
    with emulate(ids, ways={one.rpartition("/")[0]: "post" for one in ids}) as fleet:
        events = [json.dumps(event) for (batch,) in fleet.encode(reads).values() for event in json.loads(batch)]
    started = time.process_time()
    for event in events:
        json.loads(event)
    return len(events) / max(time.process_time() - started, 1e-9)

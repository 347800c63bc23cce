"""The live job on a local broker and cluster: its rate for one JSON message per read, and its latency at a door.

One site holds the paper's steady state and runs with `--round 10 --checkpoint 1`.

Rate: a backlog is written in one Kafka transaction, so that the warmed-up job sees all of it at once. The time runs
from the commit until a read-committed consumer has the event of the last read.
Latency: the same site's shelves are then read in real time while new tags pass the entry door. The time runs from a
tag's first read until that consumer has its event.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from kafka import KafkaConsumer, KafkaProducer

from ...connectors.kafka.access import Access
from ...connectors.kafka.publisher import Publisher, open_publisher
from ...connectors.kafka.topics import INPUTS, OUTPUTS, Topics, ensure
from ...deploy.local import LocalCluster, free_ports
from ...errors import RfinferError
from ...inference.tables import READS, TIME
from ..simulator import scenario, simulate

_ROUND_S = 10
_WARM_UP_S, _BACKLOG_S, _LIVE_S = 40, 130, 40
_PROBE_INTERVAL_S = 0.2
_READS_PER_PROBE = 3
_PROBE = "probe-"
_DEADLINE_S = 300
_POLL_S = 0.05


class Rate(NamedTuple):
    messages: int
    seconds: float


class Latency(NamedTuple):
    probes: int
    median_s: float
    p99_s: float


class _Probes(threading.Thread):
    """Notes when each probe tag's first event is committed."""

    def __init__(self, access: Access, topic: str) -> None:
        super().__init__(daemon=True)
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 50}
        self._consumer = KafkaConsumer(topic, **access.for_python(), **options)
        self.seen: dict[str, float] = {}
        self.finished = threading.Event()

    def run(self) -> None:
        with closing(self._consumer):
            while not self.finished.is_set():
                for records in self._consumer.poll(100, max_records=10_000).values():
                    for record in records:
                        if record.key.startswith(_PROBE.encode()):
                            self.seen.setdefault(json.loads(record.value)["tag_id"], time.time())

    def wait_for(self, tag_id: str) -> float:
        deadline = time.monotonic() + _DEADLINE_S
        while tag_id not in self.seen:
            if time.monotonic() > deadline:
                raise RfinferError(f"the live job gave no event for {tag_id} within {_DEADLINE_S} s")
            time.sleep(_POLL_S)
        return self.seen[tag_id]


def measure(work: Path) -> tuple[Rate, Latency]:
    """Start a broker and a cluster in `work`, measure, and stop them."""
    (warehouse,) = simulate(scenario("steady", duration_s=_WARM_UP_S + _BACKLOG_S)).warehouses
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        site, cluster = Path(scratch, "site"), LocalCluster(Path(scratch, "cluster"))
        warehouse.write(site, "parquet")
        door = next(reader.id for reader in warehouse.site.readers if reader.role == "entry")
        try:
            kafka_port, flink_port = free_ports(2)
            cluster.start(kafka_port, flink_port)
            access, topics = Access.of(cluster.kafka), Topics(warehouse.site.name)
            ensure(access, (topics[kind] for kind in (*INPUTS, *OUTPUTS)))
            probes = _Probes(access, topics["events"])
            probes.start()
            try:
                reads = warehouse.reads()
                rate = _rate(access, topics, reads, door, probes, _submit(site, cluster))
                return rate, _latency(access, topics, reads, door, probes)
            finally:
                probes.finished.set()
                probes.join()
        finally:
            cluster.stop()


def _submit(site: Path, cluster: LocalCluster) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", "rfinfer", "submit", str(site), "--round", str(_ROUND_S), "--checkpoint", "1"]
    command += ["--kafka", cluster.kafka, "--flink", cluster.flink]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def _rate(
    access: Access, topics: Topics, reads: pa.Table, door: str, probes: _Probes, submitting: subprocess.Popen[str]
) -> Rate:
    first_ms, last_ms = (extreme.value for extreme in pc.min_max(reads["time"]).values())
    warm_ms = first_ms + _WARM_UP_S * 1000
    with open_publisher(access, topics) as publisher:
        publisher.tick(first_ms)
        publisher.send("reads", _between(reads, first_ms, warm_ms))
        publisher.send("reads", _probe("warm", door, first_ms))
        publisher.tick(warm_ms)
    backlog = _between(reads, warm_ms, last_ms + 1)
    options = {"transactional_id": "backlog", "transaction_timeout_ms": 2 * _DEADLINE_S * 1000, "batch_size": 500_000}
    with closing(KafkaProducer(**access.for_python(), **options, linger_ms=100)) as producer:
        _, failure = submitting.communicate()
        if submitting.returncode:
            raise RfinferError(failure.strip())
        probes.wait_for(f"{_PROBE}warm")
        producer.init_transactions()
        producer.begin_transaction()
        publisher = Publisher(producer, topics, "json", "")
        publisher.send("reads", backlog)
        publisher.send("reads", _probe("last", door, last_ms - _READS_PER_PROBE * 1000))
        publisher.tick(last_ms, end=True)
        started = time.time()
        producer.commit_transaction()
    return Rate(len(backlog), probes.wait_for(f"{_PROBE}last") - started)


def _latency(access: Access, topics: Topics, reads: pa.Table, door: str, probes: _Probes) -> Latency:
    sent: dict[str, float] = {}
    with open_publisher(access, topics) as shelves, open_publisher(access, topics, "json") as doors:
        started = time.time()
        shift_ms = round(started * 1000) - pc.min(reads["time"]).value
        reads = reads.set_column(0, "time", pc.add(reads["time"].cast(pa.int64()), shift_ms).cast(TIME))
        since_ms, deadline = 0, started + _LIVE_S + _DEADLINE_S
        while (now := time.time()) < started + _LIVE_S or (sent.keys() - probes.seen.keys() and now < deadline):
            now_ms = round(now * 1000)
            shelves.send("reads", _between(reads, since_ms, now_ms))
            if now < started + _LIVE_S:
                # Its reads of the next seconds go with the first. The job holds them until their time has come.
                doors.send("reads", _probe(str(len(sent)), door, now_ms))
                sent[f"{_PROBE}{len(sent)}"] = now
            since_ms = now_ms
            time.sleep(_PROBE_INTERVAL_S)
    median_s, worst_s = np.percentile([probes.wait_for(tag_id) - at for tag_id, at in sent.items()], [50, 99])
    return Latency(len(sent), median_s, worst_s)


def _between(reads: pa.Table, start_ms: int, end_ms: int) -> pa.Table:
    start, end = np.searchsorted(reads["time"].cast(pa.int64()).to_numpy(), [start_ms, end_ms])
    return reads[start:end]


def _probe(name: str, door: str, time_ms: int) -> pa.Table:
    rows = [
        {"time": time_ms + second * 1000, "tag_id": _PROBE + name, "reader_id": door}
        for second in range(_READS_PER_PROBE)
    ]
    return pa.Table.from_pylist(rows, READS)

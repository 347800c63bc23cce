"""One live site on a cluster of its own, the faults that can befall it, and the results that it has committed."""

import json
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from kafka import KafkaConsumer, TopicPartition

from ....connectors.input import InputOptions
from ....connectors.kafka.access import Access
from ....deploy.local import LocalCluster, free_ports
from ....inference.settings import Settings
from ....jobs.live.rest import DEFAULT_JOB_NAME, FlinkCluster
from ....jobs.live.spec import LiveJob, open_sites
from ....jobs.live.submit import Submission, submit

DEADLINE_S = 900


class Comparison(NamedTuple):
    """Rows of one kind, beside those of an undisturbed replay."""

    kind: str
    expected: int
    missing: int
    surplus: int


def compare(kind: str, expected: Iterable[object], found: Iterable[object]) -> Comparison:
    wanted, got = Counter(expected), Counter(found)
    return Comparison(kind, wanted.total(), (wanted - got).total(), (got - wanted).total())


class Trial:
    """Each fault returns once the job has taken a checkpoint after it."""

    def __init__(self, cluster: LocalCluster, job: LiveJob, checkpoint_s: int) -> None:
        self.cluster, self._job, self._checkpoint_s = cluster, job, checkpoint_s
        self.flink, self.topics = FlinkCluster(cluster.flink), job.topics(job.sites[0])
        self.access = Access.of(cluster.kafka)
        self._parallelism = 1

    @property
    def job_id(self) -> str:
        return self.flink.find(DEFAULT_JOB_NAME).id

    def submit(self, from_savepoint: str | None = None) -> None:
        options = {
            "execution.checkpointing.interval": f"{self._checkpoint_s} s",
            "parallelism.default": str(self._parallelism),
        }
        submit(self._job, Submission(self.cluster.flink, options, from_savepoint=from_savepoint))

    def kill_python_worker(self) -> None:
        self._kill_and_await_restore(self.flink.wait(self.cluster.python_workers, DEADLINE_S, "a Python worker")[:1])

    def kill_taskmanager(self) -> None:
        self._kill_and_await_restore(self.flink.wait(self.cluster.taskmanager_jvms, DEADLINE_S, "a TaskManager"))

    def kill_broker(self, down_s: float) -> None:
        self.cluster.broker.kill()
        time.sleep(down_s)
        self.cluster.restart()
        self.await_checkpoint()

    def kill_jobmanager(self) -> None:
        self.cluster.jobmanager.kill()
        self.cluster.restart()
        self.submit(str(self.cluster.folder))

    def rescale(self) -> None:
        savepoint = self.flink.savepoint(self.flink.find(DEFAULT_JOB_NAME), stop=True)
        self._parallelism = 3 - self._parallelism
        self.submit(savepoint)

    def await_checkpoint(self) -> dict[str, Any]:
        """One that begins from now on."""
        job_id, now_ms = self.job_id, time.time() * 1000

        def newer() -> dict[str, Any] | None:
            last = self.flink.latest_checkpoint(job_id)
            return last if last and last["trigger_timestamp"] > now_ms else None

        return self.flink.wait(newer, DEADLINE_S, "a checkpoint")

    def _restores(self) -> int:
        return int(self.flink.get(f"jobs/{self.job_id}/checkpoints")["counts"]["restored"])

    def committed(self, kind: str, row: Callable[[dict[str, Any]], object], least: int = 0) -> list[object]:
        """A topic's messages as rows. It reads until there are `least`, or none has come for long, then to the end."""
        options = {"isolation_level": "read_committed", "fetch_max_wait_ms": 100}
        with closing(KafkaConsumer(**self.access.for_python(), **options)) as consumer:
            topic = self.topics[kind]
            partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
            consumer.assign(partitions)
            consumer.seek_to_beginning()
            rows: list[object] = []

            def poll() -> int:
                for records in consumer.poll(200, max_records=100_000).values():
                    rows.extend(row(json.loads(record.value)) for record in records)
                return len(rows)

            count, since = 0, time.monotonic()
            while poll() < least and time.monotonic() - since < DEADLINE_S / 3:
                count, since = len(rows), since if len(rows) == count else time.monotonic()
            self.await_checkpoint()
            ends = consumer.end_offsets(partitions)
            while any(consumer.position(partition) < end for partition, end in ends.items()):
                poll()
        return rows

    def _kill_and_await_restore(self, processes: list[psutil.Process]) -> None:
        before = self._restores()
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.flink.wait(lambda: self._restores() > before, DEADLINE_S, "the job's restart")
        self.await_checkpoint()


@contextmanager
def open_trial(site: Path, settings: Settings, parameters: Sequence[str], checkpoint_s: int) -> Iterator[Trial]:
    """Start a cluster beside the site's folder and submit the site. Leaving stops the cluster."""
    cluster = LocalCluster(site.with_name("cluster"))
    try:
        kafka_port, flink_port = free_ports(2)
        cluster.start(kafka_port, flink_port)
        sites = open_sites([site], InputOptions(), [], parameters, ())
        trial = Trial(cluster, LiveJob(DEFAULT_JOB_NAME, sites, settings, Access.of(cluster.kafka)), checkpoint_s)
        trial.submit()
        yield trial
    finally:
        cluster.stop()


def event_row(event: dict[str, Any]) -> object:
    """An event as JSON spells it, to the digits that `events.csv` has."""
    confidence = event["confidence"]
    names = ("time", "tag_id", "kind", "location", "container", "zone")
    return *(event[name] for name in names), confidence and round(confidence, 3)

"""A real Kafka broker (KRaft) and a standalone Flink cluster on loopback, with all their files in one folder."""

import base64
import json
import os
import random
import socket
import subprocess
import sys
import uuid
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from ..connectors.jars import KAFKA_BROKER, KAFKA_BROKER_LOGGING, jars
from ..errors import InputError, RfinferError
from ..jobs.live.distribution import flink_home, java, java_command
from ..jobs.live.rest import FlinkCluster
from .processes import Server, restarting

HOST = "127.0.0.1"
_LOGGING = f"-Dlog4j.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}"
# Below the range from which the system picks ports for clients, so that none is taken while a server restarts.
_PRIVATE_PORTS = range(20_000, 32_000)
# The broker and the JobManager do little work, and start in half the time without the optimising compiler.
_QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
_IPV4 = "-Djava.net.preferIPv4Stack=true"
_SLOTS = 8
# A TaskManager's memory in MiB, as the manifests divide it. Flink's start scripts would derive the JVM's limits from
# it, at the price of two more JVMs.
MEMORY_MIB = {
    "framework.heap.size": 128,
    "task.heap.size": 4480,
    "framework.off-heap.size": 128,
    "task.off-heap.size": 1024,
    "network.max": 256,
    "managed.size": 5248,
    "jvm-metaspace.size": 512,
    "jvm-overhead.max": 512,
}
TASKMANAGER_BYTES = sum(MEMORY_MIB.values()) << 20


@dataclass(frozen=True)
class Ports:
    kafka: int
    flink: int
    controller: int
    rpc: int


def free_ports(count: int) -> list[int]:
    """Ports on which nothing listens."""
    free = filter(_is_free, random.SystemRandom().sample(_PRIVATE_PORTS, len(_PRIVATE_PORTS)))
    return [next(free) for _ in range(count)]


class LocalCluster:
    """The three servers of a folder. Topics, checkpoints and savepoints stay in it when they stop."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.broker = Server("broker", self.folder)
        self.jobmanager = Server("jobmanager", self.folder)
        self.taskmanager = Server("taskmanager", self.folder)
        self.servers = (self.broker, self.jobmanager, self.taskmanager)
        self._ports_file = self.folder / "ports.json"

    @property
    def ports(self) -> Ports:
        return Ports(**json.loads(self._ports_file.read_text()))

    @property
    def kafka(self) -> str:
        return f"{HOST}:{self.ports.kafka}"

    @property
    def flink(self) -> str:
        return f"{HOST}:{self.ports.flink}"

    def start(self, kafka_port: int, flink_port: int, broker_settings: Mapping[str, str] | None = None) -> None:
        """Start those servers that do not run, and wait until all three answer. A failure stops them again.

        The arguments count only when none runs. `listeners` in `broker_settings` come beside the broker's own.
        """
        if not any(server.process() for server in self.servers):
            spare = [port for port in free_ports(4) if port not in (kafka_port, flink_port)]
            self._prepare(Ports(kafka_port, flink_port, *spare[:2]), broker_settings or {})
        self.restart()

    def restart(self) -> None:
        """Start again those servers that have ended since `start`."""
        if self.jobmanager.process() is None:
            # It would run its tasks on, and offer its slots to no other JobManager, until its heartbeats time out.
            self.taskmanager.stop()
        missing = [server for server in self.servers if server.process() is None]
        cluster = FlinkCluster(self.flink)
        try:
            if self.jobmanager in missing:
                self._start_flink(
                    self.jobmanager, "entrypoint.StandaloneSessionClusterEntrypoint", "-Xmx1g", *_QUICK_START
                )
            if self.taskmanager in missing:
                self._start_flink(self.taskmanager, "taskexecutor.TaskManagerRunner", *_memory_limits())
            if self.broker in missing:
                self._start_broker()
            self.broker.wait_until(lambda: _answers(self.ports.kafka))
            self.jobmanager.wait_until(lambda: _answers(self.ports.flink))
            self.taskmanager.wait_until(cluster.has_slots)
        except BaseException:
            for server in missing:
                server.stop()
            raise

    def stop(self) -> list[str]:
        """Stop exactly the processes that `start` made, and name those that were running."""
        return [server.name for server in (self.taskmanager, self.jobmanager, self.broker) if server.stop()]

    def taskmanager_jvms(self) -> list[psutil.Process]:
        """The TaskManager runs under a shell that restarts it, so there is none for a moment after it has failed."""
        return [process for process in self.taskmanager.children() if _runs_with(process, "java", "TaskManagerRunner")]

    def python_workers(self) -> list[psutil.Process]:
        return [process for process in self.taskmanager.children() if _runs_with(process, "python", "beam_boot")]

    def _prepare(self, ports: Ports, broker_settings: Mapping[str, str]) -> None:
        if self.folder.exists() and any(self.folder.iterdir()) and not self._ports_file.exists():
            raise InputError("holds other files than a local cluster's; name a new or empty folder", self.folder)
        for flag, port in (("--kafka-port", ports.kafka), ("--flink-port", ports.flink)):
            if not _is_free(port):
                raise InputError(f"port {port} is in use; choose another with {flag}")
        (self.folder / "tmp").mkdir(parents=True, exist_ok=True)
        self._ports_file.write_text(json.dumps(asdict(ports)))
        own = self._broker_settings()
        broker = {**own, **broker_settings}
        if "listeners" in broker_settings:
            broker["listeners"] = f"{own['listeners']},{broker_settings['listeners']}"
        # Java reads this file as Latin-1 with \u escapes, which is how JSON writes a string.
        lines = (f"{key}={json.dumps(value)[1:-1]}\n" for key, value in broker.items())
        (self.folder / "broker.properties").write_text("".join(lines))
        lines = (f"{key}: {json.dumps(value)}\n" for key, value in self._flink_settings().items())
        (self.folder / "config.yaml").write_text("".join(lines))

    def _broker_settings(self) -> dict[str, str]:
        controller = f"{HOST}:{self.ports.controller}"
        return {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.kafka},CONTROLLER://{controller}",
            "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL",
            "log.dirs": "topics",
            "num.partitions": "2",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": "0",
            "offsets.topic.num.partitions": "1",
            "offsets.topic.replication.factor": "1",
            "transaction.state.log.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
        }

    def _flink_settings(self) -> dict[str, str | int]:
        return {
            "jobmanager.bind-host": HOST,
            "jobmanager.rpc.address": HOST,
            "jobmanager.rpc.port": self.ports.rpc,
            "rest.address": HOST,
            "rest.bind-address": HOST,
            "rest.port": self.ports.flink,
            "taskmanager.bind-host": HOST,
            "taskmanager.host": HOST,
            "taskmanager.numberOfTaskSlots": _SLOTS,
            "io.tmp.dirs": str(self.folder / "tmp"),
            "web.tmpdir": str(self.folder / "tmp"),
            "execution.checkpointing.dir": (self.folder / "checkpoints").as_uri(),
            "execution.checkpointing.savepoint-dir": (self.folder / "savepoints").as_uri(),
            # On one machine, a TaskManager that refuses a connection is dead.
            "heartbeat.interval": "2s",
            "heartbeat.timeout": "120s",
            # Deploying a job's tasks all at once can keep a small machine busy for longer than the default.
            "pekko.ask.timeout": "120s",
            "metrics.fetcher.update-interval": "2s",
            "taskmanager.cpu.cores": os.cpu_count() or 1,
            **{f"taskmanager.memory.{name}": f"{size}m" for name, size in MEMORY_MIB.items()},
            "taskmanager.memory.network.min": f"{MEMORY_MIB['network.max']}m",
            "taskmanager.memory.jvm-overhead.min": f"{MEMORY_MIB['jvm-overhead.max']}m",
        }

    def _start_broker(self) -> None:
        class_path = os.pathsep.join(map(str, jars(KAFKA_BROKER) + jars(KAFKA_BROKER_LOGGING)))
        command = [java(), *_QUICK_START, _IPV4, "-Xmx1g", _LOGGING, "-cp", class_path]
        if not (self.folder / "topics" / "meta.properties").exists():
            cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            arguments = [
                "kafka.tools.StorageTool",
                "format",
                "--config=broker.properties",
                f"--cluster-id={cluster_id}",
            ]
            done = subprocess.run([*command, *arguments], cwd=self.folder, capture_output=True, text=True, check=False)
            if done.returncode:
                raise RfinferError(f"Kafka could not set up its folder: {done.stderr.strip().splitlines()[0]}")
        self.broker.start([*command, "kafka.Kafka", "broker.properties"])

    def _start_flink(self, server: Server, main_class: str, *jvm_options: str) -> None:
        home = flink_home()
        command = [*java_command(), _IPV4, _LOGGING, f"-Dlog.file={server.log}", *jvm_options]
        command += [f"org.apache.flink.runtime.{main_class}", "--configDir", str(self.folder)]
        server.start(
            # A TaskManager ends itself on some failures of a Python worker, and counts on being started again.
            restarting(command) if server is self.taskmanager else command,
            {
                # Flink's workers run the first `python` on the path, which must be the one that has this package.
                "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
                "FLINK_HOME": str(home),
                "FLINK_PLUGINS_DIR": str(home / "plugins"),
                "FLINK_LOG_DIR": str(server.log.parent),
            },
        )


def _memory_limits() -> list[str]:
    heap = MEMORY_MIB["framework.heap.size"] + MEMORY_MIB["task.heap.size"]
    direct = MEMORY_MIB["framework.off-heap.size"] + MEMORY_MIB["task.off-heap.size"] + MEMORY_MIB["network.max"]
    return [f"-Xmx{heap}m", f"-XX:MaxDirectMemorySize={direct}m"]


def _runs_with(process: psutil.Process, program: str, argument: str) -> bool:
    try:
        return program in process.name() and any(argument in part for part in process.cmdline())
    except psutil.NoSuchProcess:
        return False


def _is_free(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError:
            return False
    return True


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0

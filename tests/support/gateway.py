"""A gateway in a process of its own, a real MQTT broker, and reads to send through them."""

import csv
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pyarrow as pa
import requests

from rfinfer.deploy.local import free_ports
from rfinfer.evaluation.emulators.mosquitto import Mosquitto
from rfinfer.inference.tables import READS
from support.waiting import DEADLINE_S, until


def now_ms():
    return time.time_ns() // 1_000_000


def epc(number):
    return f"3034257BF7194E40{number:08X}"


def reads_table(rows):
    """Rows of time in milliseconds, tag, reader and RSSI."""
    return pa.Table.from_pylist([dict(zip(READS.names, row, strict=True)) for row in rows], READS)


class Gateway:
    """`rfinfer gateway`, run in `folder`. It keeps its port over a restart, and records to `record`."""

    def __init__(self, folder, *flags):
        self.folder, self.flags, self.port = folder, flags, 0
        self.record, self.log = folder / "recorded.csv", folder / "gateway.log"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        arguments = ["gateway", "--port", self.port, "--record", self.record, *self.flags]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "rfinfer", *map(str, arguments)],
                cwd=self.folder,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        line = self.process.stdout.readline()
        assert line.startswith("Listening on"), self.log.read_text()
        self.url = line.split()[-1]
        self.port = int(self.url.rpartition(":")[2])

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def stop(self, number=signal.SIGINT):
        """Returns what it prints at its end."""
        self.process.send_signal(number)
        said = self.process.communicate(timeout=DEADLINE_S)[0]
        assert self.process.returncode == 0, self.log.read_text()
        return said

    def post(self, reader, body=None, **options):
        given = {"data": body} if isinstance(body, bytes | str) else {"json": body}
        return requests.post(f"{self.url}/reads/{reader}", timeout=DEADLINE_S, **given, **options)

    def status(self):
        assert self.process.poll() is None, self.log.read_text()
        return requests.get(f"{self.url}/status", timeout=DEADLINE_S).json()

    def reader(self, name):
        return self.status()["readers"].get(name, {})

    def await_connection(self, *names, connected=True):
        for name in names:
            until(lambda name=name: self.reader(name).get("connected") is connected, self.log.read_text)

    def notices(self, subject):
        """The names of those that it has logged."""
        lines = [line.partition(f" rfinfer: {subject}: ")[2] for line in self.log.read_text().splitlines()]
        return [line.partition(":")[0] for line in lines if line]

    def recorded(self, reader=""):
        """Rows of time, tag, reader and RSSI, as text."""
        lines = self.record.read_text("utf-8").rpartition("\n")[0].splitlines()[1:]
        return [tuple(row) for row in csv.reader(lines) if not reader or row[2].partition("/")[0] == reader]

    def await_reads(self, reader, count):
        until(lambda: len(self.recorded(reader)) >= count, self.log.read_text)
        return self.recorded(reader)


@contextmanager
def mosquitto(folder):
    """Yields the port of a broker on loopback."""
    with Mosquitto(folder, *free_ports(1)) as broker:
        yield broker.port

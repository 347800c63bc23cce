"""How long `rfinfer serve` takes to look up a tag at a large live site, while results flow in from a real broker.

The results are made up here and written as the job writes them, so no job competes for the two ends' time.
"""

import http.client
import json
import multiprocessing
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import requests
from kafka import KafkaProducer

from ...connectors.frames import Frame
from ...connectors.kafka import results, rounds
from ...connectors.kafka.access import Access
from ...connectors.kafka.topics import OUTPUTS, Topics, ensure
from ...deploy.local import HOST, LocalCluster, free_ports
from ...deploy.processes import Server
from ...errors import RfinferError
from ...inference.tables import EVENTS, STOCK

EVENTS_A_SECOND = 2_000

_SITE = "large"
_LOOKUPS_A_SECOND = 100
_PHASE_S = 30
_PER_CASE, _SHELVES = 20, 5_000
_OBJECTS_AT_ONCE = 50_000
_DEADLINE_S = 1800


class Phase(NamedTuple):
    name: str
    latencies_ms: np.ndarray
    taken_a_second: float
    """Events, or for a whole round rows of stock, up to when the last of them could be looked up."""


def measure(work: Path, objects: int) -> list[Phase]:
    """Start a broker and a server in `work`, measure, and stop them."""
    with ExitStack() as stack:
        cluster, server = LocalCluster(work / "cluster"), Server("serve", work)
        stack.callback(cluster.stop)
        kafka_port, flink_port, port = free_ports(3)
        cluster.start(kafka_port, flink_port)
        cluster.taskmanager.stop()
        cluster.jobmanager.stop()
        ensure(Access.of(cluster.kafka), (Topics(_SITE)[kind] for kind in OUTPUTS))
        site = _Site(stack.enter_context(closing(KafkaProducer(bootstrap_servers=cluster.kafka, linger_ms=20))), port)
        stack.callback(server.stop)
        flags = ["--site", _SITE, "--kafka", cluster.kafka, "--port", str(port), "--database", "database"]
        server.start([sys.executable, "-m", "rfinfer", "serve", *flags], {"RFINFER_TOKEN": ""})
        server.wait_until(lambda: "Listening" in server.log.read_text())
        site.whole_round(objects)
        site.await_last()
        # The client has a process of its own, so that it never waits for this one's interpreter.
        client = stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn")))
        client.submit(_look_up, port, objects, 1).result()

        def phase(name: str, send: Callable[[], int]) -> Phase:
            asked, started = client.submit(_look_up, port, objects, _PHASE_S), time.monotonic()
            sent = send()
            site.await_last()
            seconds = time.monotonic() - started
            # Only the look-ups that were made while rows were flowing count.
            latencies_ms = asked.result()[: round(seconds * _LOOKUPS_A_SECOND) if sent else None]
            return Phase(name, latencies_ms, sent / seconds)

        phases = [phase("Nothing", lambda: 0), phase("Events", lambda: site.events(objects))]
        with _page_open(port):
            phases.append(phase("Events, with the overview open", lambda: site.events(objects)))
        return [*phases, phase("A round in which every object was read", lambda: site.whole_round(objects))]


def _tag_id(number: int) -> str:
    # Scattered, as serial numbers of many products are.
    return f"3034{number * 0x9E3779B97F4A7C15 % 2**64:016X}0000"


class _Site:
    def __init__(self, producer: KafkaProducer, port: int) -> None:
        self._producer, self._url = producer, f"http://{HOST}:{port}/api/sites/{_SITE}"
        self._random, self._last = np.random.default_rng(1), ("", "")

    def whole_round(self, objects: int) -> int:
        for start in range(0, objects, _OBJECTS_AT_ONCE):
            numbers = np.arange(start, min(objects, start + _OBJECTS_AT_ONCE))
            self._send({rounds.STANDING: self._stock(numbers, numbers // _PER_CASE % _SHELVES)})
        return objects

    def events(self, objects: int) -> int:
        started = time.monotonic()
        for second in range(_PHASE_S):
            time.sleep(max(0, started + second - time.monotonic()))
            numbers = self._random.choice(objects, min(objects, EVENTS_A_SECOND), replace=False)
            stock = self._stock(numbers, self._random.integers(_SHELVES, size=len(numbers)))
            self._send({"events": stock.select(EVENTS.names), rounds.STANDING: stock})
        time.sleep(max(0, started + _PHASE_S - time.monotonic()))
        return _PHASE_S * min(objects, EVENTS_A_SECOND)

    def await_last(self) -> None:
        """Until the last row of stock that was sent is the answer for its tag."""
        self._producer.flush()
        (tag_id, last_read), deadline = self._last, time.monotonic() + _DEADLINE_S
        while requests.get(f"{self._url}/tags/{tag_id}", timeout=_DEADLINE_S).json().get("last_read") != last_read:
            if time.monotonic() > deadline:
                raise RfinferError(f"the server did not catch up within {_DEADLINE_S} s")
            time.sleep(0.2)

    def _stock(self, numbers: np.ndarray, shelves: np.ndarray) -> pa.Table:
        count, now_ms = len(numbers), round(time.time() * 1000)
        places = [f"shelf-{shelf:04}" for shelf in shelves.tolist()]
        columns = {
            "tag_id": list(map(_tag_id, numbers.tolist())),
            "container": [f"case-{number // _PER_CASE}" for number in numbers.tolist()],
            "kind": ["item"] * count,
            "confidence": np.ones(count),
            **dict.fromkeys(("time", "last_read"), np.full(count, now_ms)),
            **dict.fromkeys(("location", "zone", "last_location"), places),
        }
        stock = pa.table(columns, STOCK).sort_by("tag_id")
        self._last = stock["tag_id"][-1].as_py(), f"{np.datetime64(now_ms, 'ms')}Z"
        return stock

    def _send(self, tables: dict[str, pa.Table]) -> None:
        for kind, key, value in results.of_frame(Frame(_SITE, 0, tables)):
            self._producer.send(Topics(_SITE)[kind], value.encode(), key.encode())


@contextmanager
def _page_open(port: int) -> Iterator[None]:
    """Asks for the overview's data as the page does."""
    closed = threading.Event()

    def watch() -> None:
        seen = ""
        while not closed.wait(0.1):
            seen = requests.get(f"http://{HOST}:{port}/page/data", {"seen": seen}, timeout=_DEADLINE_S).json()[
                "version"
            ]

    page = threading.Thread(target=watch)
    page.start()
    try:
        yield
    finally:
        closed.set()
        page.join()


def _look_up(port: int, objects: int, seconds: int) -> np.ndarray:
    """Each counts from when it was due, so a stall also shows in those that had to wait behind it."""
    latencies_ms, started = [], time.perf_counter()
    with closing(http.client.HTTPConnection(HOST, port)) as connection:
        for turn in range(seconds * _LOOKUPS_A_SECOND):
            tag_id, due = _tag_id(random.randrange(objects)), started + turn / _LOOKUPS_A_SECOND
            time.sleep(max(0, due - time.perf_counter()))
            connection.request("GET", f"/api/sites/{_SITE}/tags/{tag_id}")
            answer = json.load(connection.getresponse())
            latencies_ms.append((time.perf_counter() - due) * 1000)
            if answer.get("tag_id") != tag_id:
                raise RfinferError(f"the server's answer for {tag_id} was {answer}")
    return np.array(latencies_ms)

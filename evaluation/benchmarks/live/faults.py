"""A small simulated site in real time, fed by a plain producer while one fault follows another."""

import json
import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from itertools import cycle
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from kafka import KafkaProducer

from ....connectors.kafka import results, signals
from ....connectors.output import read_site
from ....inference.settings import Settings
from ....inference.tables import TIME
from ...product import rfinfer
from ...simulator import scenario, simulate
from ...simulator.scenarios import START_S
from ...truth import write_table
from .trial import DEADLINE_S, Comparison, Trial, compare, event_row, open_trial

_SITE = {"pallet_interval_s": 30, "cases_per_pallet": 3, "items_per_case": 4, "shelves": 24, "shelf_s": 200}
_COLD = {"freezer_share": 0.7, "mispacked_share": 0.3, "sensor_period_s": 30}
_CHANGES = {"change_interval_s": 20, "first_change_s": 60}
_SETTINGS = Settings(round_s=10, groups=2)
_PARAMETERS = ("out_of_freezer.hours=0.025", "warm_exposure.hours=0.04")
# Of every ten faults.
_MIX = {"Python worker": 3, "TaskManager": 3, "broker": 2, "JobManager": 1, "savepoint with rescaling": 1}
_BROKER_DOWN_S = (35, 0, 10)
_LONGEST_CALM_S = 3
# The trace must outlast the faults on a slow machine too.
_TRACE_S_PER_FAULT = 300
_SEND_S = 0.2
_KEYS = {"reads": "reader_id", "sensors": "sensor_id"}


def schedule(count: int, seed: int) -> list[str]:
    """The kinds of the faults, in order. Five or more have one of each."""
    turns = [kind for turn in range(max(_MIX.values())) for kind, share in _MIX.items() if turn < share]
    kinds = [turns[number % len(turns)] for number in range(count)]
    random.Random(seed).shuffle(kinds)
    return kinds


def soak(work: Path, count: int, seed: int, tell: Callable[[str], None]) -> list[Comparison]:
    """Compare the job's results with those of `rfinfer run` on what was sent."""
    options: dict[str, Any] = _SITE | _COLD | _CHANGES
    chosen = scenario("stable", seed=seed, duration_s=(count + 1) * _TRACE_S_PER_FAULT, **options)
    (warehouse,), site = simulate(chosen).warehouses, work / "site"
    replace(warehouse, links=warehouse.links[:0]).write(site, "parquet")
    with open_trial(site, _SETTINGS, _PARAMETERS, checkpoint_s=2) as trial, ThreadPoolExecutor() as threads:
        done = Event()
        sending = threads.submit(_send, trial, {"reads": warehouse.reads(), "sensors": warehouse.temperatures}, done)
        try:
            for line in _strike(trial, count, seed):
                tell(line)
                if sending.done():
                    break  # It has failed, and says why below.
        finally:
            done.set()
        sent = sending.result()
        tell(f"sent {len(sent['reads']):,} reads and {len(sent['sensors']):,} temperatures")
        pq.write_table(sent["reads"], site / "reads.parquet")
        write_table(site / "temperature.csv", sent["sensors"])
        flags = [f"--round={_SETTINGS.round_s}", f"--groups={_SETTINGS.groups}"]
        rfinfer("run", site, "--out", work / "out", *flags, *(f"--param={one}" for one in _PARAMETERS))
        return _compare(trial, work / "out" / warehouse.site.name)


def _strike(trial: Trial, count: int, seed: int) -> Iterator[str]:
    dice, outages = random.Random(seed), cycle(_BROKER_DOWN_S)
    faults: dict[str, Callable[[], None]] = {
        "Python worker": trial.kill_python_worker,
        "TaskManager": trial.kill_taskmanager,
        "broker": lambda: trial.kill_broker(next(outages)),
        "JobManager": trial.kill_jobmanager,
        "savepoint with rescaling": trial.rescale,
    }
    for number, kind in enumerate(schedule(count, seed), 1):
        time.sleep(dice.uniform(0, _LONGEST_CALM_S))
        started = time.monotonic()
        faults[kind]()
        yield f"fault {number} of {count}, {kind}: a checkpoint after {time.monotonic() - started:.0f} s"


def _send(trial: Trial, tables: dict[str, pa.Table], done: Event) -> dict[str, pa.Table]:
    """Send each row as JSON when its time comes, with the trace moved to now. Returns the rows that were sent.

    The producer retries, and knows nothing of the job. Only at the very end a tick asks for the final round.
    """
    shift_ms = (int(time.time()) - START_S) * 1000
    times_ms = {kind: table["time"].cast(pa.int64()).to_numpy() + shift_ms for kind, table in tables.items()}
    tables = {kind: table.set_column(0, "time", pa.array(times_ms[kind], TIME)) for kind, table in tables.items()}
    sent, futures = dict.fromkeys(tables, 0), []
    with closing(KafkaProducer(**trial.access.for_python(), delivery_timeout_ms=DEADLINE_S * 1000)) as producer:
        while True:
            now_ms, had_reads = time.time() * 1000, sent["reads"]
            for kind, table in tables.items():
                rows = table[sent[kind] : int(np.searchsorted(times_ms[kind], now_ms))]
                sent[kind] += len(rows)
                for key, message in zip(rows[_KEYS[kind]].to_pylist(), results.json_lines(rows), strict=True):
                    futures.append(producer.send(trial.topics[kind], message, key.encode()))
            if done.is_set() and (sent["reads"] > had_reads or had_reads == len(tables["reads"])):
                break
            time.sleep(_SEND_S)
        for future in futures:
            future.get()
        last_ms = int(times_ms["reads"][sent["reads"] - 1])
        producer.send(trial.topics["reads"], signals.tick(last_ms, "", end=True).encode()).get()
    return {kind: table[: sent[kind]] for kind, table in tables.items()}


def _compare(trial: Trial, out: Path) -> list[Comparison]:
    replayed = read_site(out)
    events = [event_row(json.loads(line)) for line in results.json_lines(replayed.events)]
    alerts = [
        _alert_row({"query": query, **row, "columns": row})
        for query, table in replayed.alerts.items()
        for row in table.to_pylist()
    ]
    return [
        compare("events", events, trial.committed("events", event_row, len(events))),
        compare("alerts", alerts, trial.committed("alerts", _alert_row, len(alerts))),
        *(compare(kind, [], trial.committed(kind, json.dumps)) for kind in ("late", "dead-letters")),
    ]


def _alert_row(alert: dict[str, Any]) -> object:
    times = (text and datetime.fromisoformat(text) for text in (alert["time"], alert["columns"].get("since")))
    return alert["query"], alert["tag_id"], *times

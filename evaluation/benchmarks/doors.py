"""How soon a load that passes a door can be seen through `rfinfer serve`, and how well, at the settings for doors.

A simulated dock is played in real time through emulated readers, the gateway, a local broker and the live job. A client
follows the server's stream of passes. A load is seen once half of its objects' passes have come.
"""

import json
import threading
import time
from collections import defaultdict
from datetime import datetime

import numpy as np
import pyarrow as pa
import requests

from ...inference.method import combine, replay
from ...inference.settings import Settings
from ...inference.tracker import Tracker
from .. import physical
from ..experiments.results import Table, number
from ..metrics import score
from .live.whole_site import DOOR_ROUND_S, DOOR_SETTLE_S, live_site
from .timing import Bench

_DEADLINE_S = 600
_LAST_PASS_S = 20
# Goods that are put down near a door are heard for minutes. Only reads this close to the pass count as its own.
_OWN_READS_MS = 3000
_SAME_PASS_MS = 10_000

_Seen = dict[tuple[str, str], list[tuple[int, float]]]
"""For a tag and a door: the time of each pass, and when it came, in milliseconds."""


def doors(bench: Bench) -> list[Table]:
    """From a load's last read at a door to its pass in the API, on a local broker and cluster."""
    pallets = max(round(24 * bench.size), 2)
    trace = physical.simulate(physical.scenario("dock", pallets=pallets, spacing_s=30, storage_days=0))
    # The morning's deliveries. Shipping them would double the time and show nothing new.
    true = trace.truth.passes
    assert true is not None
    true = true.filter(np.char.startswith(true["location"].to_numpy().astype(str), "in-"))
    reads = trace.reads()
    seen: _Seen = defaultdict(list)
    reads = reads.filter(_ms(reads) <= _ms(true).max() + _LAST_PASS_S * 1000)
    with live_site(bench.work / "live", trace, 0, lambda _: None) as site:
        url = f"{site.url}/api/sites/{trace.site.name}/stream"
        while not (stream := requests.get(url, {"kind": "passes"}, stream=True, timeout=_DEADLINE_S)).ok:
            time.sleep(1)
        threading.Thread(target=_follow, args=(stream, seen), daemon=True).start()
        shift_ms = round(time.time() * 1000) - int(_ms(reads)[0])
        site.fleet.play(reads, shift_ms=shift_ms)
    after_read_s, after_middle_s = _delays_s(true, reads, seen, shift_ms).T
    rows = [
        [name, number(len(delays_s), 0), *(number(value, 1) for value in np.percentile(delays_s, [50, 99]))]
        for name, delays_s in {"Its last read": after_read_s, "The middle of the door": after_middle_s}.items()
    ]
    return [Table(["A load is seen after", "Loads", "Median (s)", "99th percentile (s)"], rows), _accuracy(trace)]


def _follow(stream: requests.Response, seen: _Seen) -> None:
    try:
        for line in stream.iter_lines(None):
            if line.startswith(b"data: "):
                row = json.loads(line.removeprefix(b"data: "))
                time_ms = round(datetime.fromisoformat(row["time"]).timestamp() * 1000)
                seen[row["tag_id"], row["location"]].append((time_ms, time.time() * 1000))
    except requests.RequestException:
        return  # The server has been stopped.


def _delays_s(true: pa.Table, reads: pa.Table, seen: _Seen, shift_ms: int) -> np.ndarray:
    """For each load, from its last read and from its middle. One that is never seen takes for ever."""
    loads = defaultdict(list)
    for time_ms, door, tag_id in zip(_ms(true), true["location"].to_pylist(), true["tag_id"].to_pylist(), strict=True):
        loads[int(time_ms), door].append(tag_id)
    times_ms, tags, readers = (
        _ms(reads),
        *(reads[name].cast(pa.string()).to_numpy() for name in ("tag_id", "reader_id")),
    )
    delays_ms = []
    for (time_ms, door), load in loads.items():
        near = np.flatnonzero(np.abs(times_ms - time_ms) <= _OWN_READS_MS)
        last_ms = max(times_ms[row] for row in near if tags[row] in load and readers[row].startswith(f"{door}/"))
        came_ms = [
            min((at for of, at in seen[tag, door] if abs(of - shift_ms - time_ms) <= _SAME_PASS_MS), default=np.inf)
            for tag in load
        ]
        seen_ms = sorted(came_ms)[len(load) // 2] - shift_ms
        delays_ms.append((seen_ms - last_ms, seen_ms - time_ms))
    return np.array(delays_ms) / 1000


def _accuracy(trace: physical.RadioTrace) -> Table:
    """On the whole trace, by the core alone."""
    rows = []
    for settings in (Settings(), Settings(round_s=DOOR_ROUND_S, settle_s=DOOR_SETTLE_S)):
        found = combine(replay(Tracker(trace.site, settings, trace.catalog), trace.reads(), settings.round_s))
        scores = score(trace.truth, found.events, found.changes, passes=found.passes)
        figures = [number(scores[name], 1) for name in ("pass_f", "load_error", "sure_but_wrong")]
        rows.append([f"`--round {settings.round_s} --settle {settings.lag_s}`", *figures])
    return Table(["Settings", "Pass F (%)", "Load error (%)", "Sure but wrong (%)"], rows)


def _ms(table: pa.Table) -> np.ndarray:
    return np.asarray(table["time"].cast(pa.int64()).to_numpy())

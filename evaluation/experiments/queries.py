"""The table of the paper's 5.4. The queries are Flink SQL, so this experiment always goes through `rfinfer run`."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import pyarrow.compute as pc

from ...inference.handoff import Handoff, decode
from ...inference.handoff.sharing import state_sizes
from ..product import rfinfer
from ..scoring import score_folders
from ..simulator import simulate
from .results import DEFAULT, PUBLISHED, Findings, Measure, Row, Sweep
from .trials import Scale

_QUERIES = {"Q1": "out_of_freezer", "Q2": "warm_exposure"}
# From Cao, Sutton, Diao and Shenoy, by read rate: F, and the bytes of state without sharing and with it.
_PUBLISHED = {
    "Q1": {0.6: (89.2, 65_500, 6986), 0.7: (94, 66_000, 5737), 0.8: (95.1, 67_037, 5589), 0.9: (96, 67_000, 5156)},
    "Q2": {0.6: (93.5, 80_248, 7296), 0.7: (96.1, 85_510, 6108), 0.8: (97.3, 87_029, 5341), 0.9: (97.5, 87_000, 5273)},
}
_WORKLOAD = {
    "pallets": 6,
    "items_per_case": 20,
    "shelves": 90,
    "own_shelves": False,
    "freezer_share": 0.8,
    "mispacked_share": 0.4,
    "change_interval_s": 300,
}
_HOUR_S = 3600


class _Query(NamedTuple):
    f: float | None
    alone_bytes: int = 0
    shared_bytes: int = 0
    stored_bytes: int = 0

    def shrinking(self, smaller_bytes: int) -> float | None:
        return self.alone_bytes / smaller_bytes if self.alone_bytes else None


def section_5_4(scale: Scale) -> Findings:
    """The accuracy of Q1 and Q2, and the size of their state."""
    rates = scale.points(0.6, 0.7, 0.8, 0.9)
    measured = [_run(scale, rate) for rate in rates]
    accuracy, shrinking = [], []
    for label, query in _QUERIES.items():
        ours, theirs = [one[query] for one in measured], [_PUBLISHED[label][rate] for rate in rates]
        accuracy += [Row(DEFAULT, [one.f for one in ours], label), Row(PUBLISHED, [one[0] for one in theirs], label)]
        shrinking += [
            Row(DEFAULT, [one.shrinking(one.shared_bytes) for one in ours], label),
            Row(PUBLISHED, [alone / shared for _, alone, shared in theirs], label),
            Row(DEFAULT, [one.shrinking(one.stored_bytes) for one in ours], f"{label}, then compressed"),
        ]
    return [
        Sweep(Measure("Alert F (%)", 1, 1, 1), "read rate", rates, accuracy),
        Sweep(Measure("State without sharing / with it", 1, 1, 0.5), "read rate", rates, shrinking),
    ]


def _run(scale: Scale, read_rate: float) -> dict[str, _Query]:
    # Two warehouses of six hours each: both queries are open at the handoff, and most of their alerts fall after it.
    chosen = scale.scenario("cold-chain", read_rate=read_rate, belts="all", **_WORKLOAD)
    chosen = chosen.model_copy(update={"shelf_s": 6 * _HOUR_S, "duration_s": 13 * _HOUR_S, "changes": None})
    with tempfile.TemporaryDirectory() as scratch:
        sites, out = simulate(chosen).write(Path(scratch), "parquet"), Path(scratch, "out")
        rfinfer("run", *sites, "--out", out)
        scores = [score_folders(site, out) for site in sites]
        handoffs = [decode(path.read_bytes()) for path in (out / sites[0].name / "handoff").rglob("*.handoff")]
    found = {}
    for query in _QUERIES.values():
        counts = [(one[f"true_{query}"] or 0) + (one[f"reported_{query}"] or 0) for one in scores]
        hits = sum((one[f"{query}_f"] or 0) * count for one, count in zip(scores, counts, strict=True))
        sizes = [
            state_sizes(Handoff(part.source, part.departures, part.matches.filter(pc.field("query") == query)))
            for part in handoffs
        ]
        found[query] = _Query(hits / sum(counts) if sum(counts) else None, *map(sum, zip(*sizes, strict=True)))
    return found

"""Dock doors, a packing line, rooms and a handheld: the default beside the simple rule for each."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from ...inference.method import Method, combine, replay
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tracker import Tracker
from .. import physical
from ..baselines import DoorRule, RoomRule, TunnelRule
from ..metrics import Scores, score
from ..truth import Truth
from .real_data import Recorded
from .results import DEFAULT, Findings, Table, number
from .trials import Scale, job_trial, mean

_Maker = Callable[[Site, pa.Table], Method]

_HEADINGS = {
    "pass_f": "Pass F",
    "direction_error": "Direction error",
    "load_error": "Load error",
    "location_error": "Location error",
    "visited_location_error": "Location error once visited",
    "containment_error": "Containment error",
    "change_f": "Change F",
    "sure": "Sure",
    "sure_but_wrong": "Sure but wrong",
}


class Kind(NamedTuple):
    """How one kind of site is compared."""

    preset: str
    rules: dict[str, _Maker]
    metrics: Sequence[str]
    variants: dict[str, dict[str, Any]]
    quick: dict[str, Any]
    """Options for a trial of the code."""


class _Given(NamedTuple):
    site: Site
    catalog: pa.Table
    reads: pa.Table
    truth: Truth
    positions: pa.Table | None = None


_CONFIDENCE = ("sure", "sure_but_wrong")
DOCK = Kind(
    "dock",
    {f"door rule, {dbm} dBm": partial(DoorRule, threshold_dbm=dbm) for dbm in (-75, -65, -55)},
    ("pass_f", "direction_error", "load_error", *_CONFIDENCE),
    {"Six doors": {}},
    {"pallets": 2, "cases_per_pallet": 6, "storage_days": 0},
)
LINE = Kind(
    "line",
    {"tunnel rule": TunnelRule},
    ("pass_f", "load_error", *_CONFIDENCE),
    {"Cartons 1.5 s apart": {"spacing_s": 1.5}, "Cartons 3 s apart": {"spacing_s": 3}},
    {"cartons": 5},
)
ROOM = Kind(
    "room",
    {"room rule": RoomRule},
    ("location_error", "change_f", *_CONFIDENCE),
    {"Reports every 10 s": {}, "Reports on change": {"reports": "on-change"}},
    {"carts": 2, "loose_tags": 5, "duration_s": 900},
)
HANDHELD = Kind(
    "handheld",
    {"room rule": RoomRule},
    ("visited_location_error", "containment_error", *_CONFIDENCE),
    {"Six tours": {}},
    {"places": 2, "tours": 2, "boxes": 2, "loose_tags": 10},
)


def own_traces(kind: Kind, scale: Scale) -> Findings:
    """The mean over the seeds, with the worst seed in brackets."""
    rows, smaller = [], kind.quick if scale.quick else {}
    for variant, options in kind.variants.items():
        trials = []
        for seed in range(1, scale.seeds + 1):
            one = physical.simulate(physical.scenario(kind.preset, seed=seed, **options, **smaller))
            by_job = job_trial(one) if scale.through_job else None
            trials.append(_compare(kind, _Given(one.site, one.catalog, one.reads(), one.truth, one.positions), by_job))
        rows += _rows(kind, variant, trials)
    return [_table(kind, rows)]


def outside_trace(kind: Kind, recorded: Recorded) -> Findings:
    """A trace from another simulator."""
    folder, site, catalog, reads = recorded
    given = _Given(site, catalog, reads, Truth.read(folder / "truth"))
    return [_table(kind, _rows(kind, folder.name, [_compare(kind, given)]))]


def _compare(kind: Kind, given: _Given, by_job: Scores | None = None) -> dict[str, Scores]:
    """The default's scores are those `by_job`, or else the core's."""
    (site, catalog, reads, truth, positions), settings = given, Settings()
    scores = {} if by_job is None else {DEFAULT: by_job}
    default = {} if scores else {DEFAULT: Tracker(site, settings, catalog)}
    for name, method in (default | {name: make(site, catalog) for name, make in kind.rules.items()}).items():
        found = combine(replay(method, reads, settings.round_s, positions=positions))
        scores[name] = score(truth, found.events, found.changes, positions=positions, passes=found.passes)
        if isinstance(method, RoomRule):  # it has no containers to judge
            scores[name] |= {"containment_error": None, "change_f": None}
    return scores


def _rows(kind: Kind, variant: str, trials: list[dict[str, Scores]]) -> list[list[str]]:
    return [
        ["" if place else variant, name, *(_cell([one[name] for one in trials], metric) for metric in kind.metrics)]
        for place, name in enumerate(trials[0])
    ]


def _cell(trials: list[Scores], metric: str) -> str:
    values = [value for one in trials if (value := one.get(metric)) is not None]
    worst, digits = (max, 2) if metric.endswith(("error", "wrong")) else (min, 1)
    return number(mean(trials, metric), digits) + (f" ({number(worst(values), digits)})" if len(values) > 1 else "")


def _table(kind: Kind, rows: list[list[str]]) -> Table:
    return Table(
        ["Simulated trace", "Method", *(f"{_HEADINGS[one]} (%)" for one in kind.metrics)], rows, text_columns=2
    )

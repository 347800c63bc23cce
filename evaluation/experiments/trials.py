"""Runs one method over one trace, by calling the core directly or through `rfinfer run`."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from statistics import fmean
from typing import Any, TypeVar

import pyarrow as pa

from ...inference.groups import MEMBERS, route
from ...inference.method import Method, combine, replay
from ...inference.settings import Settings
from ...inference.site import Site
from ...inference.tables import RoundInput, RoundOutput
from ...inference.tracker import Tracker
from ..baselines import EdgeX, SmurfStar
from ..metrics import Scores, score
from ..product import rfinfer
from ..scoring import score_folders
from ..simulator import Scenario, Warehouse, scenario, simulate
from ..simulator.trace import Trace
from .results import DEFAULT

PAPER, SMURF, EDGEX = "paper's model", "SMURF\\*", "EdgeX rule"
MODELS = (DEFAULT, PAPER)

_QUICK_LIMITS = {"items_per_case": 3, "pallets": 4, "shelves": 12, "warehouses": 2, "shelf_s": 400, "duration_s": 1190}
_Point = TypeVar("_Point")


@dataclass(frozen=True)
class Scale:
    seeds: int = 3
    """For the project's own figures and the small lab traces. The paper's sweeps use the first seed."""
    quick: bool = False
    """A trial of the code: a few items for twenty minutes, and only the ends of each sweep."""
    through_job: bool = False
    """Whether the project's own figures over several seeds come from `rfinfer run` and its files."""

    def points(self, *points: _Point) -> Sequence[_Point]:
        return (points[0], points[-1]) if self.quick else points

    def scenario(self, preset: str, **options: Any) -> Scenario:
        chosen = scenario(preset, **options)
        smaller = {name: min(getattr(chosen, name) or most, most) for name, most in _QUICK_LIMITS.items()}
        return chosen.model_copy(update=smaller) if self.quick else chosen

    def each_seed(self, preset: str, **options: Any) -> list[Scenario]:
        return [self.scenario(preset, seed=seed + 1, **options) for seed in range(self.seeds)]


class Groups:
    """Container groups side by side in one process, as the Flink job spreads them, with the work that each has done."""

    def __init__(self, site: Site, settings: Settings, catalog: pa.Table | None) -> None:
        self._site, self._catalog, self._members = site, catalog, MEMBERS.empty_table()
        self._settings, self._trackers = settings, [Tracker(site, settings, catalog) for _ in range(settings.groups)]
        self.reads, self.seconds = [0] * settings.groups, [0.0] * settings.groups

    def step(self, until_s: int, inputs: RoundInput, *, final: bool = False) -> RoundOutput:
        routed = route(self._members, inputs.reads, self._site, self._settings, self._catalog)
        self._members, outputs = routed.members, []
        for group, (reads, visitors) in enumerate(zip(routed.reads, routed.visitors, strict=True)):
            own = RoundInput(reads=reads, visitors=visitors, arrivals=inputs.arrivals, positions=inputs.positions)
            started = time.process_time()
            outputs.append(self._trackers[group].step(until_s, own, final=final))
            self.seconds[group] += time.process_time() - started
            self.reads[group] += len(reads) + len(visitors)
        return combine(outputs)


def infer(
    method_name: str, site: Site, catalog: pa.Table | None, reads: pa.Table, settings: Settings, **inputs: pa.Table
) -> RoundOutput:
    method: Method
    if method_name == EDGEX:
        method = EdgeX(site, catalog)
    elif method_name == SMURF:
        method = SmurfStar(site, settings, catalog)
    else:
        settings = settings.model_copy(update={"model": "paper" if method_name == PAPER else "default"})
        method = (Groups if settings.groups > 1 else Tracker)(site, settings, catalog)
    return combine(replay(method, reads, settings.round_s, **inputs))


def trial(method_name: str, chosen: Scenario, **settings: Any) -> Scores:
    """The scores at the scenario's first warehouse, and the `seconds` of processor time that inference took."""
    return _trial(method_name, chosen, Settings(**settings))


def job_trial(simulated: Trace, *flags: str | int) -> Scores:
    """The scores of the files that `rfinfer run` writes for this trace."""
    with tempfile.TemporaryDirectory() as scratch:
        site, out = Path(scratch, "site"), Path(scratch, "out")
        simulated.write(site, "parquet")
        rfinfer("run", site, "--out", out, *flags)
        return score_folders(site, out)


def mean(trials: Sequence[Scores], metric: str) -> float | None:
    values = [value for scores in trials if (value := scores.get(metric)) is not None]
    return fmean(values) if values else None


@lru_cache(maxsize=6)
def trace(chosen: Scenario) -> tuple[Warehouse, pa.Table]:
    warehouse = simulate(chosen).warehouses[0]
    return warehouse, warehouse.reads()


@cache
def _trial(method_name: str, chosen: Scenario, settings: Settings) -> Scores:
    warehouse, reads = trace(chosen)
    started = time.process_time()
    found = infer(method_name, warehouse.site, warehouse.catalog, reads, settings, positions=warehouse.positions)
    seconds = time.process_time() - started
    scores = score(
        warehouse.truth, found.events, found.changes, catalog=warehouse.catalog, positions=warehouse.positions
    )
    return scores | {"seconds": seconds}

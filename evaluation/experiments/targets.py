"""The default model in the paper's warehouse, on several seeds."""

from typing import Any, NamedTuple

import pyarrow as pa

from ...inference.settings import Settings
from ..metrics import Comparison, ConfidenceBin, Scores
from ..simulator import Scenario
from .results import DEFAULT, Findings, Table, number
from .trials import Scale, infer, job_trial, mean, trace, trial


class Metric(NamedTuple):
    key: str
    name: str
    is_error: bool = True


class Workload(NamedTuple):
    name: str
    preset: str
    options: dict[str, Any]
    settings: dict[str, Any]
    metrics: tuple[Metric, ...]


_LOCATION = Metric("location_error", "Location error")
_CONTAINMENT = Metric("containment_error", "Containment error")
_VISITS = Metric("visit_f", "Visit F", is_error=False)
_CHANGES = Metric("change_f", "Change F", is_error=False)
_PALLETS = Metric("pallet_error", "Case-to-pallet error")
_GROUPS = Metric("group_f", "Pairwise F of item groups", is_error=False)
_VISITED = Metric("visited_location_error", "Location error once visited")

_STABLE = (_CONTAINMENT, _LOCATION, _VISITS)
WORKLOADS = (
    Workload("Stable, read rate 0.6", "stable", {"read_rate": 0.6}, {}, _STABLE),
    Workload("Stable, read rate 0.8", "stable", {}, {}, (*_STABLE, _PALLETS)),
    Workload("Stable, read rate 0.9", "stable", {"read_rate": 0.9}, {}, _STABLE),
    Workload("Stable, read rate 0.7, rates not given", "stable", {"read_rate": 0.7, "rates_given": False}, {}, _STABLE),
    Workload("Changes, read rate 0.8", "changes", {}, {}, (_CHANGES, _CONTAINMENT)),
    Workload("Changes, read rate 0.6", "changes", {"read_rate": 0.6}, {}, (_CHANGES, _CONTAINMENT)),
    Workload("Changes, read rate 0.6, `--groups 4`", "changes", {"read_rate": 0.6}, {"groups": 4}, (_CHANGES,)),
    Workload(
        "Changes, read rate 0.8, `--round 30`",
        "changes",
        {},
        {"round_s": 30},
        (_CHANGES, _CONTAINMENT, _LOCATION),
    ),
    Workload("Harsh", "harsh", {}, {}, (_CONTAINMENT, _LOCATION, _VISITS, _CHANGES)),
    Workload("No case tags", "untagged", {}, {}, (_GROUPS,)),
    Workload("Mobile readers", "mobile", {}, {}, (_VISITED,)),
)


def targets(scale: Scale) -> Findings:
    """The mean and the worst seed of each metric."""
    rows = []
    for workload in scale.points(*WORKLOADS):
        trials = [_trial(scale, workload, chosen) for chosen in scale.each_seed(workload.preset, **workload.options)]
        for place, metric in enumerate(workload.metrics):
            values = [value for one in trials if (value := one.get(metric.key)) is not None]
            worst = (max if metric.is_error else min)(values, default=None)
            figures = (number(value, 2 if metric.is_error else 1) for value in (mean(trials, metric.key), worst))
            rows.append(["" if place else workload.name, metric.name, *figures])
    return [Table(["Simulated trace", "Metric (%)", "Mean", "Worst seed"], rows, text_columns=2)]


def _trial(scale: Scale, workload: Workload, chosen: Scenario) -> Scores:
    if scale.through_job:
        flags = (f"--{name.removesuffix('_s')}={value}" for name, value in workload.settings.items())
        return job_trial(trace(chosen)[0], *flags)
    return trial(DEFAULT, chosen, **workload.settings)


def calibration(scale: Scale) -> Findings:
    """The share of rows that are right, by their confidence."""
    kinds = {"Changes, read rate 0.6": scale.each_seed("changes", read_rate=0.6), "Harsh": scale.each_seed("harsh")}
    rows = []
    for name, scenarios in kinds.items():
        stays, events = [], []
        for chosen in scenarios:
            warehouse, reads = trace(chosen)
            stays.append(warehouse.truth.stays)
            events.append(infer(DEFAULT, warehouse.site, warehouse.catalog, reads, Settings()).events)
        # The seeds have no tag in common, so they can be scored as one.
        bins = Comparison(pa.concat_tables(stays), pa.concat_tables(events)).calibration()
        rows += [["" if place else name, *_cells(one)] for place, one in enumerate(bins)]
    return [Table(["Simulated trace", "Rows", "Mean confidence", "Share right", "Within 0.1"], rows)]


def _cells(one: ConfidenceBin) -> list[str]:
    verdict = "yes" if abs(one.confidence - one.share_right) <= 0.1 else "**no**"
    return [
        number(one.rows, 0),
        number(one.confidence, 3),
        number(one.share_right, 3),
        verdict if one.enough else "few rows",
    ]

"""What the page shows of one site: alerts, changes, loads, stock, readers and counts."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...udfs.queries.sensors_and_routes import HOLD_MS
from .goods import incidents_of, missing_rows, zone_rows
from .health import readers_of
from .limits import Limits, left_out
from .loads import loads_of
from .results import Results
from .timelines import Stock, Store, seconds

# Temperatures and evidence are stored as whole hundredths.
_SCALE = 100
_INT32_MAX = 2**31 - 1
_OVERLAPS_SHOWN = 3
_HOLD_S = HOLD_MS // 1000
_READER_NOTICES = pa.array(["reader_down", "reader_up"])

Section = dict[str, Any]


class Totals(NamedTuple):
    """What is counted over all of a site's results, also where the page is made from a part of them."""

    stock: Stock
    end_s: int
    zones: list[list[Any]]
    alerts: dict[str, int]
    changes: int


def totals_of(site: Results, stock: Stock) -> Totals:
    # Objects that stand still have no events, and are read all the same.
    end_s = int(_since(site.stock["last_read"].drop_null(), stock.origin_s).max(initial=stock.span_s[1]))
    alerts = {name: len(table) for name, table in site.alerts.items()}
    return Totals(stock, end_s, zone_rows(site.stock), alerts, len(site.changes))


def site_section(site: Results, totals: Totals, limits: Limits, store: Store) -> Section:
    """The site's part of the page's data. Each part of it that is cut adds a sentence to `left_out`."""
    stock, notes = totals.stock, list[str]()
    return {
        "name": site.name,
        "span": stock.span_s,
        "end": totals.end_s,
        "silent_sensors": len(pc.unique(site.notices.filter(pc.field("notice") == "sensor_silent")["subject"])),
        "counts": {name: site.summary.get(name) for name in ("reads", "rejected", "late", "tags", "events")},
        "finished": site.summary.get("finished", True),
        "queries": site.summary.get("queries", {}),
        "warnings": site.summary.get("warnings", []),
        "timezone": site.site.timezone,
        "incidents": _cut(incidents_of(site), limits.goods, "incidents", "alerts/", notes),
        "zones": _cut(totals.zones, limits.goods, "rows of stock by zone", "stock.csv", notes),
        "missing": _cut(missing_rows(site), limits.goods, "missing objects", "alerts/missing.csv", notes),
        "alerts": _alerts(site, totals, limits, notes),
        "changes": _changes(site, stock.origin_s, limits, store, notes) | {"total": totals.changes},
        "loads": _loads(site.passes, stock.origin_s, limits, notes),
        "temperatures": _temperatures(site.sensors, stock.origin_s, limits, store, notes),
        "stock": _stock(stock, limits, store, notes),
        "readers": _readers(site, stock.origin_s, limits, notes),
        "notices": _notices(site.notices, stock.origin_s, limits, notes),
        "left_out": notes,
    }


def _cut(rows: list[Any], most: int, what: str, file: str, notes: list[str]) -> list[Any]:
    notes += left_out(min(most, len(rows)), len(rows), what, file)
    return rows[-most:]


def _alerts(site: Results, totals: Totals, limits: Limits, notes: list[str]) -> list[Section]:
    queries = []
    for name, table in site.alerts.items():
        shown = _latest(table, limits.alerts_per_query)
        notes += left_out(len(shown), len(table), f"alerts of {name}", "its file in alerts/")
        cells = [column.to_pylist() for column in shown.columns]
        queries.append({"query": name, "total": totals.alerts[name], "columns": shown.column_names, "cells": cells})
    return queries


def _changes(site: Results, origin_s: int, limits: Limits, store: Store, notes: list[str]) -> Section:
    shown = _latest(site.changes, limits.changes)
    notes += left_out(len(shown), len(site.changes), "changes", "changes.csv")
    evidence = site.evidence
    if len(evidence) > limits.evidence_points:
        # Cut between rounds, so that no change has only a part of its evidence.
        detected_s = seconds(evidence["detected"])
        evidence = evidence.filter(pa.array(detected_s > np.sort(detected_s)[-limits.evidence_points - 1]))
        notes += left_out(len(evidence), len(site.evidence), "points of evidence", "evidence.csv")
    evidence, runs = _runs(evidence, ["detected", "tag_id", "candidate"])
    curves = defaultdict(list)
    for (detected_s, tag_id, candidate), bounds in runs:
        curves[detected_s, tag_id].append([candidate, *bounds])
    rows = _tuples(shown, ["time", "detected", "tag_id", "old_container", "new_container"])
    return {
        "rows": [
            [time_s - origin_s, detected_s - origin_s, tag_id, old, new, curves[detected_s, tag_id]]
            for time_s, detected_s, tag_id, old, new in rows
        ],
        "time": store(_since(evidence["time"], origin_s)),
        "value": store(_hundredths(evidence["evidence"])),
    }


def _loads(passes: pa.Table, origin_s: int, limits: Limits, notes: list[str]) -> list[list]:
    loads = loads_of(passes)
    shown = _latest(loads, limits.loads)
    notes += left_out(len(shown), len(loads), "loads at doors", "passes.csv")
    return [[time_s - origin_s, *rest] for time_s, *rest in _tuples(shown, shown.column_names)]


def _temperatures(sensors: pa.Table, origin_s: int, limits: Limits, store: Store, notes: list[str]) -> Section:
    sensors = sensors.filter(pc.is_finite(sensors["temp"]))
    total = len(sensors)
    sensors, runs = _runs(sensors, ["location"])
    # Found before any thinning, which makes gaps of its own.
    times_s = _since(sensors["time"], origin_s)
    is_gap = np.diff(times_s) > _HOLD_S
    gaps = {
        location: [times_s[row : row + 2].tolist() for row in start + np.flatnonzero(is_gap[start : end - 1])]
        for (location,), (start, end) in runs
    }
    if total > limits.temperatures:
        sensors, runs = _runs(
            sensors.take(_extremes(sensors, runs, -(-2 * total // limits.temperatures))), ["location"]
        )
        notes += left_out(len(sensors), total, "temperatures (not the peaks)", "temperature.parquet")
    return {
        "locations": [[location, *bounds, gaps[location]] for (location,), bounds in runs],
        "hold": _HOLD_S,
        "time": store(_since(sensors["time"], origin_s)),
        "value": store(_hundredths(sensors["temp"])),
    }


def _extremes(sensors: pa.Table, runs: list[tuple[tuple, tuple[int, int]]], stride: int) -> np.ndarray:
    """The rows of the lowest and the highest reading among each `stride` readings of a location."""
    starts = np.concatenate([np.arange(start, end, stride) for _, (start, end) in runs])
    ends = np.append(starts[1:], len(sensors))
    order = np.lexsort((sensors["temp"].to_numpy(), np.repeat(starts, ends - starts)))
    return np.union1d(order[starts], order[ends - 1])


def _stock(stock: Stock, limits: Limits, store: Store, notes: list[str]) -> Section:
    held = stock.at_end.sum(axis=1).tolist()
    places = [number for number, location in enumerate(stock.locations) if location]
    peaks = stock.over_time.max(axis=1).tolist()
    shown = sorted(places, key=lambda place: (-held[place], -peaks[place], stock.locations[place]))[: limits.locations]
    notes += left_out(len(shown), len(places), "locations", "events.csv")
    at_end, visits = stock.at_end.tolist(), stock.visits.tolist()
    return {
        "rows": [[stock.locations[place], at_end[place], visits[place]] for place in shown],
        "over_time": store(stock.over_time[shown]),
        "held": sum(held[place] for place in places),
    }


def _readers(site: Results, origin_s: int, limits: Limits, notes: list[str]) -> list[Section]:
    def since(time_ms: int | None) -> int | None:
        return None if time_ms is None else time_ms // 1000 - origin_s

    reads = site.summary.get("reader_reads") or {}
    readers = readers_of(site.site, site.notices, reads)
    shown = sorted(readers, key=lambda health: (not health.troubles, not health.outages))[: limits.readers]
    notes += left_out(len(shown), len(readers), "readers", "site.toml")
    return [
        {
            "id": reader.id,
            "location": reader.home,
            "role": reader.role,
            "period": reader.period,
            "rate": reader.read_rate,
            "overlap": sorted(reader.overlap.items(), key=lambda heard: -heard[1])[:_OVERLAPS_SHOWN],
            "overlaps": len(reader.overlap),
            "reads": reads.get(reader.id, 0) if reads else None,
            "outages": [[since(one.since_ms), since(one.until_ms)] for one in outages],
            "troubles": [[one.trouble, since(one.since_ms), one.detail] for one in troubles],
        }
        for reader, outages, troubles in shown
    ]


def _notices(notices: pa.Table, origin_s: int, limits: Limits, notes: list[str]) -> list[list]:
    others = notices.filter(pc.invert(pc.is_in(notices["notice"], _READER_NOTICES)))
    shown = _latest(others, limits.notices)
    notes += left_out(len(shown), len(others), "notices", "notices.csv")
    return [[time_s - origin_s, *rest] for time_s, *rest in _tuples(shown, shown.column_names)]


def _latest(table: pa.Table, rows: int) -> pa.Table:
    return table.slice(max(0, len(table) - rows))


def _runs(table: pa.Table, keys: list[str]) -> tuple[pa.Table, list[tuple[tuple, tuple[int, int]]]]:
    """The table sorted by `keys`, then time, and each distinct key with its range of rows."""
    if not len(table):
        return table, []
    table = table.combine_chunks().sort_by([(name, "ascending") for name in (*keys, "time")])
    differs = [pc.not_equal(table[key][1:], table[key][:-1]).to_numpy() for key in keys]
    starts = np.flatnonzero(np.append(True, np.any(differs, axis=0))).tolist()
    bounds = zip(starts, [*starts[1:], len(table)], strict=True)
    return table, list(zip(_tuples(table.take(starts), keys), bounds, strict=True))


def _tuples(table: pa.Table, names: list[str]) -> list[tuple]:
    """The rows of these columns, with times in Unix seconds."""
    columns = [
        seconds(column).tolist() if pa.types.is_timestamp(column.type) else column.to_pylist()
        for column in table.select(names).columns
    ]
    return list(zip(*columns, strict=True))


def _since(times: pa.ChunkedArray, origin_s: int) -> np.ndarray:
    return (seconds(times) - origin_s).clip(-_INT32_MAX, _INT32_MAX)


def _hundredths(values: pa.ChunkedArray) -> np.ndarray:
    return np.nan_to_num(values.to_numpy() * _SCALE).round().clip(-_INT32_MAX, _INT32_MAX)

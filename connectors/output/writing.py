"""Writes the files of one site."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from ...errors import InputError
from ...inference.native.grouping import grouped
from ...inference.site import Site
from ...inference.tables import (
    CATALOG,
    CHANGES,
    ELSEWHERE,
    EVENTS,
    EVIDENCE,
    NOTICES,
    PASSES,
    READS,
    SENSORS,
    STOCK,
)
from ..input import REJECTED, site_toml
from .cells import iso_times, write_csv
from .names import safe_name
from .reading import FORMAT_VERSION, SUMMARY
from .stock import stock_rows

_LATE_REASON = "older than the history kept when it arrived"
_CONFIDENCE_DIGITS = 4
_EVIDENCE_DIGITS = 2


@dataclass(frozen=True)
class SiteResult:
    """What a run found at one site. Rows may be in any order."""

    site: Site
    """The site with its learned rates."""
    reads: int
    events: pa.Table = field(default_factory=EVENTS.empty_table)
    changes: pa.Table = field(default_factory=CHANGES.empty_table)
    evidence: pa.Table = field(default_factory=EVIDENCE.empty_table)
    notices: pa.Table = field(default_factory=NOTICES.empty_table)
    alerts: Mapping[str, pa.Table] = field(default_factory=dict)
    """The rows of each query that ran, with any columns."""
    rejected: pa.Table = field(default_factory=REJECTED.empty_table)
    """Any columns, `reason` among them. Written in the order given."""
    late: pa.Table = field(default_factory=READS.empty_table)
    """Reads, with a `reason` column if there is another than their age."""
    catalog: pa.Table | None = None
    sensors: pa.Table | None = None
    reader_reads: Mapping[str, int] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further entries of summary.json."""
    passes: pa.Table = field(default_factory=PASSES.empty_table)
    stock: pa.Table = field(default_factory=STOCK.empty_table)
    """An object may have several rows, of which the latest counts."""
    elsewhere: pa.Table = field(default_factory=ELSEWHERE.empty_table)


def write_site(result: SiteResult, folder: Path) -> dict[str, Any]:
    """Write the site's files into an existing folder, and return its summary."""
    events = _rounded(result.events.select(EVENTS.names), "confidence", _CONFIDENCE_DIGITS)
    tag_ids = pc.unique(events["tag_id"].cast(pa.string()))
    catalog = CATALOG.empty_table() if result.catalog is None else result.catalog.select(CATALOG.names)
    notices = _each_once(result.notices)
    late = result.late
    if "reason" not in late.column_names:
        late = late.append_column("reason", pa.repeat(_LATE_REASON, len(late)))
    stock = _rounded(stock_rows(result.stock, catalog, result.elsewhere), "confidence", _CONFIDENCE_DIGITS)
    tables = {
        "stock.csv": stock,
        "events.csv": events.add_column(1, "site", pa.repeat(result.site.name, len(events))),
        "changes.csv": result.changes.select(CHANGES.names),
        "passes.csv": _rounded(result.passes.select(PASSES.names), "confidence", _CONFIDENCE_DIGITS),
        "evidence.csv": _rounded(result.evidence.select(EVIDENCE.names), "evidence", _EVIDENCE_DIGITS),
        "notices.csv": notices,
        "tags.csv": catalog.filter(pc.is_in(catalog["tag_id"], value_set=tag_ids)),
        "late.csv": late,
        **_alert_files(result.alerts),
    }
    (folder / "alerts").mkdir(exist_ok=True)
    for name, table in tables.items():
        with (folder / name).open("wb") as file:
            write_csv(table, file)
    with (folder / "rejected.csv").open("wb") as file:
        write_csv(result.rejected, file, sort=False)
    if result.sensors is not None and len(result.sensors):
        sensors = result.sensors.select(SENSORS.names).cast(SENSORS)
        sensors = sensors.sort_by([(name, "ascending") for name in SENSORS.names]).combine_chunks()
        pyarrow.parquet.write_table(sensors, folder / "temperature.parquet")
    (folder / "site.toml").write_text(site_toml(result.site), encoding="utf-8")

    summary = _summary(result, len(tag_ids), notices, late)
    text = json.dumps(summary, indent=2, ensure_ascii=False, default=str)
    (folder / SUMMARY).write_text(text + "\n", encoding="utf-8", errors="replace")
    return summary


def _alert_files(alerts: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
    if len({name.casefold() for name in alerts}) < len(alerts):
        raise InputError("the names of two queries differ only in case, so they would share a file; rename one")
    files = {}
    for name, table in alerts.items():
        leading = [table.column_names.index(column) for column in ("time", "tag_id") if column in table.column_names]
        others = [index for index in range(table.num_columns) if index not in leading]
        files[f"alerts/{safe_name(name)}.csv"] = table.select(leading + others)
    return files


def _summary(result: SiteResult, tags: int, notices: pa.Table, late: pa.Table) -> dict[str, Any]:
    span = pc.min_max(result.events["time"])
    first, last = iso_times(pa.array([span["min"], span["max"]], span["min"].type)).to_pylist()
    own = {
        "format_version": FORMAT_VERSION,
        "site": result.site.name,
        "reads": result.reads,
        "rejected": len(result.rejected),
        "late": len(late),
        "tags": tags,
        "events": len(result.events),
        "changes": len(result.changes),
        "passes": len(result.passes),
        "first_event": first,
        "last_event": last,
        "alerts": {name: len(table) for name, table in sorted(result.alerts.items())},
        "notices": _counts(notices["notice"]),
        "reader_reads": {reader: int(count) for reader, count in sorted(result.reader_reads.items())},
    }
    return own | {key: value for key, value in result.details.items() if key not in own}


def _counts(column: pa.ChunkedArray) -> dict[str, int]:
    return dict(sorted((row["values"], row["counts"]) for row in pc.value_counts(column).to_pylist()))


def _each_once(notices: pa.Table) -> pa.Table:
    """Every container group reports what it notices about a reader."""
    distinct = grouped(notices, ["time", "notice", "subject"], [("detail", "min")])
    return distinct.select(["time", "notice", "subject", "detail_min"]).rename_columns(NOTICES.names)


def _rounded(table: pa.Table, name: str, digits: int) -> pa.Table:
    # Adding zero turns -0 into 0.
    values = table[name].cast(pa.float64()).to_numpy().round(digits) + 0.0
    return table.set_column(table.column_names.index(name), name, pa.array(values, from_pandas=True))

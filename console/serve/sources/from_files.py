"""Loads an output folder, and loads it again when a run has replaced it."""

import json
import threading
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....connectors.output import SiteOutput, read_site, site_folders
from ....connectors.output.recorded import Recorded
from ....errors import InputError
from ....inference.native.grouping import last_rows
from ....inference.tables import EVENTS, TIME
from ...report.goods import times_in
from ..database import Database, digest
from ..lanes import MAX_SITES, Lane
from ..rows import MODELS
from .source import Source
from .writing import SUMMARY_FACTS, SiteWriter, enrol, origins_in, tuples

_LOOK_S = 1
_ROWS_AT_ONCE = 50_000


class Files(Source):
    """Has loaded the folder once it is made."""

    def __init__(self, out: Path, database: Database, warn: Callable[[str], None]) -> None:
        super().__init__(database, warn)
        self._out = out
        self._origins: dict[str, str] = {}
        self._refresh()

    @property
    def names(self) -> list[str]:
        return list(self._origins)

    def follow(self, stop: threading.Event) -> None:
        while not stop.wait(_LOOK_S):
            self._refresh()
            self.problem = ""

    def _refresh(self) -> None:
        sites = {site.name: site for site in map(read_site, site_folders(self._out))}
        if len(sites) > MAX_SITES:
            raise InputError(f"holds more than {MAX_SITES:,} sites; serve one site's folder", self._out)
        origins = {name: _origin(site.folder) for name, site in sites.items()}
        if not self.database.is_lost:
            with self.database.reading() as connection:
                if origins_in(connection) == origins:
                    self._origins = origins
                    return
        self.database.clear()
        self._origins = origins
        with self.database.writing() as connection:
            enrol(connection, origins)
            for number, name in enumerate(origins):
                _load(sites.pop(name), SiteWriter(connection, number))


def _origin(folder: Path) -> str:
    files = sorted(file for pattern in ("*", "alerts/*") for file in folder.glob(pattern) if file.is_file())
    return digest([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])


def _load(site: SiteOutput, writer: SiteWriter) -> None:
    events, stock = site.events, site.stock
    if not (site.folder / "stock.csv").exists():
        events = pa.concat_tables([EVENTS.empty_table(), *(frame.table("events") for frame in Recorded(site).frames())])
        stock = _stock_of(events)
    tables = {"events": events, "passes": site.passes, "changes": site.changes, "notices": site.notices}
    for kind, model in MODELS.items():
        rows = enumerate(_alerts(site) if kind == "alerts" else tuples(tables[kind], list(model.model_fields)))
        writer.begin_lane(Lane(kind), 0)
        while some := list(islice(rows, _ROWS_AT_ONCE)):
            writer.append(Lane(kind), some)
            writer.reach(Lane(kind), some[-1][0] + 1)
    writer.catalog(site.tags)
    if "type" in stock.column_names:
        writer.catalog(stock.filter(pc.invert(pc.is_in(stock["tag_id"], site.tags["tag_id"].combine_chunks()))))
    writer.stock(stock)
    writer.evidence(site.evidence)
    writer.sensors(site.sensors)
    ends = [pc.max(column).value for column in (events["time"], stock["last_read"])]
    writer.note(
        **{name: site.summary[name] for name in SUMMARY_FACTS if name in site.summary},
        site=site.site.model_dump(mode="json"),
        ran=list(site.alerts),
        time_ms=max((end for end in ends if end is not None), default=None),
    )
    writer.finish()


def _stock_of(events: pa.Table) -> pa.Table:
    """For a release that wrote no stock.csv. It did not keep the times of the last reads."""
    stock, seen = last_rows(events, "tag_id"), last_rows(events.filter(pc.field("location") != ""), "tag_id")
    last_location = seen["location"].take(pc.index_in(stock["tag_id"], seen["tag_id"].combine_chunks()))
    stock = stock.append_column("last_read", pa.nulls(len(stock), TIME))
    return stock.append_column("last_location", last_location.fill_null(""))


def _alerts(site: SiteOutput) -> Iterator[tuple[Any, ...]]:
    found = []
    for query, table in site.alerts.items():
        times = times_in(table["time"] if "time" in table.column_names else pa.nulls(len(table), pa.string()))
        times_ms = np.where(times.isna(), 0, times.dt.tz_localize(None).to_numpy("datetime64[ms]").astype(np.int64))
        for time_ms, row in zip(times_ms.tolist(), table.to_pylist(), strict=True):
            columns = {name: text for name, text in row.items() if name not in ("time", "tag_id")}
            found.append((time_ms, query, row.get("tag_id", ""), json.dumps(columns)))
    return iter(sorted(found))

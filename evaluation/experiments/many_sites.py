"""The paper's experiments on distributed inference (5.3 and C.5)."""

import gzip
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ...inference.handoff import Handoff, decode, encode, merge
from ...inference.native.grouping import grouped
from ...inference.settings import Settings
from ...inference.site import Reader, Site
from ...inference.tables import READS
from ..metrics import Comparison
from ..simulator import Scenario, Warehouse, simulate
from ..simulator.supply_chain import successors
from .results import CONTAINMENT_ERROR, DEFAULT, Findings, Row, Sweep, Table, number
from .trials import MODELS, Scale, infer

APPROACHES = ("centralized", "migration", "no migration")
_SMALL_DAG = {"duration_s": 5400, "pallets": 12, "shelves": 40, "shelf_s": 700, "transit_s": 300}
# Table 5 of Cao, Sutton, Diao and Shenoy: the bytes of gzipped reads and of migrated state.
_PUBLISHED_BYTES = {
    0.6: (125_895_500, 225_890),
    0.7: (145_858_950, 223_790),
    0.8: (166_746_235, 225_890),
    0.9: (187_589_810, 225_890),
}


def figure_5e(scale: Scale) -> Findings:
    """Ten warehouses by read rate."""
    rates = scale.points(0.6, 0.8, 0.9)
    return [_sweep("read rate", rates, [scale.scenario("dag", read_rate=rate, **_SMALL_DAG) for rate in rates])]


def figure_5f(scale: Scale) -> Findings:
    """Ten warehouses by the time between changes."""
    intervals_s = scale.points(20, 120)
    scenarios = [scale.scenario("dag", change_interval_s=each_s, **_SMALL_DAG) for each_s in intervals_s]
    return [_sweep("time between changes (s)", intervals_s, scenarios)]


def table_5(scale: Scale) -> Findings:
    """The bytes that leave a warehouse."""
    rows = []
    for rate in scale.points(*_PUBLISHED_BYTES):
        chosen = scale.scenario("steady", read_rate=rate, pallet_interval_s=600, shelves=160, change_interval_s=200)
        warehouse = simulate(chosen.model_copy(update={"pallets": None})).warehouses[0]
        departures = infer(DEFAULT, warehouse.site, warehouse.catalog, warehouse.reads(), Settings()).departures
        migrated, central = sum(map(len, encode(Handoff(warehouse.site.name, departures)))), _gzipped_bytes(warehouse)
        published = _PUBLISHED_BYTES[rate]
        figures = central, migrated, len(departures), central / max(migrated, 1), published[0] / published[1]
        rows.append([str(rate), *(number(figure, 0) for figure in figures)])
    return [
        Table(["Read rate", "Gzipped reads (bytes)", "Handoff (bytes)", "Objects", "Ratio", "Published ratio"], rows)
    ]


def _gzipped_bytes(warehouse: Warehouse) -> int:
    with tempfile.TemporaryDirectory() as folder:
        warehouse.write(Path(folder))
        return len(gzip.compress(Path(folder, "reads.csv").read_bytes(), compresslevel=6))


def _sweep(varied: str, points: Sequence[float], scenarios: list[Scenario]) -> Sweep:
    errors = [containment_errors(chosen) for chosen in scenarios]
    rows = [
        Row(model, [one[approach, model] for one in errors], approach) for approach in APPROACHES for model in MODELS
    ]
    return Sweep(CONTAINMENT_ERROR, varied, points, rows, plotted=True, logarithmic=True)


def containment_errors(chosen: Scenario, models: Sequence[str] = MODELS) -> dict[tuple[str, str], float | None]:
    """The items' containment error over the whole supply chain, by approach and model."""
    warehouses = simulate(chosen).warehouses
    reads = [warehouse.reads() for warehouse in warehouses]
    stays = pa.concat_tables(warehouse.truth.stays for warehouse in warehouses)
    catalog = grouped(pa.concat_tables(w.catalog for w in warehouses), ["tag_id", "kind", "type"])
    items = catalog.filter(pc.field("kind") == "item")["tag_id"]
    whole_site, whole_reads = _as_one_site(chosen, warehouses, reads)
    errors: dict[tuple[str, str], float | None] = {}
    for model in models:
        events = {
            "centralized": infer(model, whole_site, catalog, whole_reads, Settings()).events,
            "migration": _site_by_site(model, warehouses, reads, migrate=True),
            "no migration": _site_by_site(model, warehouses, reads, migrate=False),
        }
        errors |= {
            (approach, model): Comparison(stays, rows).containment_error(items) for approach, rows in events.items()
        }
    return errors


def _site_by_site(model: str, warehouses: list[Warehouse], reads: list[pa.Table], *, migrate: bool) -> pa.Table:
    sent: list[Handoff] = []
    events = []
    for warehouse, own_reads in zip(warehouses, reads, strict=True):
        arrivals = merge([handoff.only(warehouse.catalog["tag_id"].combine_chunks()) for handoff in sent]).departures
        found = infer(model, warehouse.site, warehouse.catalog, own_reads, Settings(), arrivals=arrivals)
        events.append(found.events)
        if migrate:
            sent += map(decode, encode(Handoff(warehouse.site.name, found.departures)))
    return pa.concat_tables(events)


def _as_one_site(chosen: Scenario, warehouses: list[Warehouse], reads: list[pa.Table]) -> tuple[Site, pa.Table]:
    """All readers under one roof, where only the last warehouses' exits lead outside."""
    readers: list[Reader] = []
    parts = []
    for number_in_chain, (warehouse, own_reads) in enumerate(zip(warehouses, reads, strict=True)):
        prefix, inner = f"{warehouse.site.name}/", bool(successors(chosen, number_in_chain))
        for reader in warehouse.site.readers:
            overlap = {prefix + location: rate for location, rate in reader.overlap.items()}
            role = "entry" if inner and reader.role == "exit" else reader.role
            readers.append(reader.model_copy(update={"id": prefix + reader.id, "overlap": overlap, "role": role}))
        renamed = [
            pa.DictionaryArray.from_arrays(chunk.indices, pc.binary_join_element_wise(prefix, chunk.dictionary, ""))
            for chunk in own_reads["reader_id"].chunks
        ]
        parts.append(own_reads.set_column(2, "reader_id", pa.chunked_array(renamed, READS.field("reader_id").type)))
    return Site(readers=tuple(readers)), pa.concat_tables(parts)

"""Reads the small tables beside the reads: tags, temperatures, positions and routes."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....errors import InputError
from ....inference.kinds import type_key
from ....inference.site import Site
from ....inference.tables import CATALOG, POSITIONS, SENSORS
from ..base.column_names import CATALOG_LAYOUT, POSITIONS_LAYOUT, ROUTES_LAYOUT, SENSORS_LAYOUT, Layout, with_advice
from ..base.options import InputOptions
from ..base.rows import REJECTED, Parsed, Rows, describe_rejected, rejected_table
from ..formats.detect import Source
from ..recording.sorted_runs import renamed, times_ms
from ..text.cells import NOT_UTF8
from ..values.bad_clocks import FAR_OFF, believable_ms
from ..values.names import file_stem
from ..values.row_parser import ROUTES, Parser

TEMPERATURE_NAMES = ("temperature", "temperatures")
# No column of a catalog can have this name, since further columns' names hold no space.
_LINE = "line number"


class SideFiles:
    """Collects the warnings and the rejected rows of the files that it reads. A file that is None is an empty table."""

    def __init__(self, options: InputOptions, site: Site) -> None:
        self.warnings: list[str] = []
        self.rejected = REJECTED.empty_table()
        self.columns_met: set[str] = set()
        """Those of the user's names for columns that these files have."""
        self._options, self._site = options, site

    def catalog(self, path: Path | None) -> pa.Table:
        table = self._read(path, CATALOG_LAYOUT, Parser.catalog, CATALOG)
        if any(column.null_count for column in table.columns):  # Blocks of JSON can differ in their columns.
            table = pa.table(
                [column.fill_null("") if column.null_count else column for column in table.columns], schema=table.schema
            )
        if len(table) and not pc.any(pc.not_equal(table["type"], "")).as_py():
            self.warnings.append(f"{path}: no tag has a type; if a column holds it, give --column type=NAME")
        return one_row_per_tag(_with_one_spelling_per_type(table), path).drop_columns(_LINE)

    def sensors(self, path: Path | None) -> pa.Table:
        """A file with any name but that of the table is a logger's, and is named after its place."""
        place = file_stem(path) if path and file_stem(path).lower() not in TEMPERATURE_NAMES else ""
        layout = SENSORS_LAYOUT.without("location") if place else SENSORS_LAYOUT
        return self._by_time(self._read(path, layout, partial(Parser.sensors, default=place), SENSORS), path, "sensor")

    def all_sensors(self, paths: Iterable[Path]) -> pa.Table:
        table = pa.concat_tables([SENSORS.empty_table(), *map(self.sensors, paths)])
        return table.sort_by([(name, "ascending") for name in table.column_names])

    def positions(self, path: Path | None) -> pa.Table:
        return self._by_time(self._read(path, POSITIONS_LAYOUT, Parser.positions, POSITIONS), path, "reader")

    def routes(self, path: Path | None) -> pa.Table:
        return self._read(path, ROUTES_LAYOUT, Parser.routes, ROUTES).drop_columns(_LINE)

    def _read(
        self, path: Path | None, layout: Layout, parse: Callable[[Parser, Rows], Parsed], schema: pa.Schema
    ) -> pa.Table:
        tables = [schema.append(pa.field(_LINE, pa.int64())).empty_table()]
        if path is None:
            return tables[0]
        source, failed = Source(path, layout.under(self._options), self._options), [REJECTED.empty_table()]
        parser = Parser(self._options, self._site, source.time_columns)
        for task in source.tasks():
            rows = task()
            table, rejected, _ = parse(parser, rows)
            tables.append(table.append_column(_LINE, pa.array(rows.lines[rows.usable()])))
            failed.append(rejected)
            headings = ((name, heading) for name in rows.headings for heading, _ in rows.under_headings(name))
            self.columns_met |= source.layout.met_by(dict(headings))
        table, rejected = pa.concat_tables(tables, promote_options="default"), pa.concat_tables(failed)
        # One wrong row is set aside. A wrong code page, or nothing but wrong rows, is the file's fault.
        fatal = rejected.filter(pc.equal(rejected["reason"], NOT_UTF8)) if len(table) else rejected
        for row in fatal.slice(0, 1).to_pylist():
            raise InputError(
                f"{with_advice(row['reason'], source.layout)}. The row: {row['text'][:200]!r}", source.name, row["line"]
            )
        self.warnings += [f"{source.name}: {note}" for note in sorted(parser.notes)]
        self._set_aside(rejected)
        return table

    def _by_time(self, table: pa.Table, path: Path | None, noun: str) -> pa.Table:
        table = table.sort_by([(name, "ascending") for name in table.column_names])
        if len(table) and not self._options.trust_clocks:
            times = times_ms(table)
            start_ms, end_ms = believable_ms(
                times,
                np.ones_like(times),
                lambda *span: table[1][slice(*np.searchsorted(times, span))].unique().to_pylist(),
            )
            far_off = (times < start_ms) | (times >= end_ms)
            rows = [list(row.values()) for row in table.filter(far_off).to_pylist()]
            self._set_aside(
                rejected_table(
                    (str(path), line, FAR_OFF.format(source=f"{noun} {cells[1]}"), ",".join(map(str, cells)).encode())
                    for *cells, line in rows
                )
            )
            table = table.filter(~far_off)
        return table.drop_columns(_LINE)

    def _set_aside(self, rejected: pa.Table) -> None:
        if len(rejected):
            self.warnings += describe_rejected(rejected)
            self.rejected = pa.concat_tables([self.rejected, rejected])


def _with_one_spelling_per_type(catalog: pa.Table) -> pa.Table:
    """Types that differ only in letter case take the commonest spelling."""
    counts = sorted(pc.value_counts(catalog["type"]).to_pylist(), key=lambda one: (one["counts"], one["values"]))
    commonest = {type_key(one["values"]): one["values"] for one in counts}
    if len(commonest) == len(counts):
        return catalog
    spellings = {one["values"]: commonest[type_key(one["values"])] for one in counts}
    return catalog.set_column(2, "type", renamed(catalog["type"].combine_chunks(), spellings))


def one_row_per_tag(catalog: pa.Table, path: Path | None) -> pa.Table:
    """The catalog sorted by tag, without repeats. Rows that disagree about a tag are refused: neither is likelier."""
    catalog = catalog.sort_by([(name, "ascending") for name in catalog.column_names]).combine_chunks()
    earlier, later = catalog.slice(0, max(len(catalog) - 1, 0)), catalog.slice(min(len(catalog), 1))
    repeated = pc.equal(earlier["tag_id"], later["tag_id"])
    if not pc.any(repeated).as_py():
        return catalog
    for name in catalog.column_names:
        differs = pc.index(pc.and_(repeated, pc.not_equal(earlier[name], later[name])), True).as_py()
        if name != _LINE and differs >= 0:
            one, other = catalog.slice(differs, 2).to_pylist()
            where = f" (line {one[_LINE]})" if _LINE in one else ""
            cause = f"tag {one['tag_id']} is listed twice, with {name} {other[name]!r} and {one[name]!r}{where}"
            raise InputError(f"{cause}: remove one row", path, other.get(_LINE))
    return catalog.filter(np.append(True, ~repeated.to_numpy()))

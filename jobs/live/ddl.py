"""The tables of a user's `--ddl` file, as further sources and sinks. A table's name says what it is for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyflink.table import DataTypes, Expression, Table
from pyflink.table.expressions import call_sql, col, current_timestamp, lit
from pyflink.util.exceptions import JavaException

from ...connectors.kafka.results import FIELDS
from ...connectors.kafka.topics import INPUTS, MEASUREMENTS, OUTPUTS
from ...errors import InputError
from ...sql import tokens
from ...udfs.live.parse_messages import NO_PARTITION
from .rest import java_trace, root_cause
from .wiring import Wiring

SOURCES = {f"{kind}_in": kind for kind in MEASUREMENTS}
SINKS = {f"{kind.replace('-', '_')}_out": kind for kind in OUTPUTS if kind != "rounds"}


@dataclass(frozen=True)
class UserTables:
    file: Path | None = None
    several_sites: bool = False

    def declare(self, wiring: Wiring) -> None:
        """Run the file's statements."""
        if self.file is None:
            return
        try:
            source = self.file.read_text(encoding="utf-8-sig")
        except (OSError, UnicodeDecodeError) as error:
            raise InputError(f"cannot be read as UTF-8 text ({type(error).__name__})", self.file) from error
        for statement in tokens.statements(source, self.file):
            if not statement[0].is_keyword("create"):
                raise InputError("only CREATE statements belong here", self.file, statement[0].line)
            with self.explained(statement[0].line):
                wiring.tables.execute_sql(tokens.render(statement))
        if not set(wiring.tables.list_tables()) & {*SOURCES, *SINKS}:
            raise InputError(f"creates none of the tables {', '.join([*SOURCES, *SINKS])}", self.file)

    def sources(self, wiring: Wiring, site: str) -> dict[str, Table]:
        """Each source's rows of this site as JSON messages, which are then read like those of its topic."""
        found = {}
        for name in sorted(SOURCES.keys() & wiring.tables.list_tables()):
            table = wiring.tables.from_path(name)
            columns = list(table.get_resolved_schema().get_column_names())
            if "site" in columns:
                columns.remove("site")
                table = table.where(col("site") == site)
            elif self.several_sites:
                raise InputError(f"{name} needs a column `site`, since the job serves several", self.file)
            # In SQL, since PyFlink's own `json_object` calls a Java method that does not exist.
            pairs = [f"{tokens.literal(column)} VALUE {tokens.identifier(column)}" for column in columns]
            message = call_sql(f"JSON_OBJECT({', '.join(pairs)} ABSENT ON NULL)")
            found[name] = as_messages(table, SOURCES[name], NO_PARTITION, message)
        return found

    def write(self, wiring: Wiring, results: Table) -> None:
        """Give each sink the fields that its columns name, from the rows (kind, key, value)."""
        for name in sorted(SINKS.keys() & wiring.tables.list_tables()):
            with self.explained():
                columns = wiring.tables.from_path(name).get_resolved_schema()._j_resolved_schema.getColumns().toArray()
                fields = [
                    self._field(name, column.getName(), column.getDataType().getLogicalType())
                    for column in columns
                    if column.isPersisted()
                ]
                wiring.write(name, name, results.where(col("kind") == SINKS[name]).select(*fields))

    def _field(self, sink: str, column: str, logical_type: Any) -> Expression:
        known = ("version", "site", *FIELDS[SINKS[sink]])
        if (column not in known and SINKS[sink] != "alerts") or not column.isidentifier():
            raise InputError(f"{sink} has the column {column!r}, but there are only {', '.join(known)}", self.file)
        path = tokens.literal(f"$.{column}" if column in known else f"$.columns.{column}")
        text = f"COALESCE(JSON_VALUE(`value`, {path}), JSON_QUERY(`value`, {path}))"
        if logical_type.getTypeRoot().name().startswith("TIMESTAMP"):
            text = f"REPLACE(REPLACE({text}, 'T', ' '), 'Z', '')"
        return call_sql(f"CAST({text} AS {logical_type.copy(True).asSummaryString()})")

    @contextmanager
    def explained(self, line: int | None = None) -> Iterator[None]:
        """Only Flink's innermost reason is shown: the outer ones list the table's options, which may hold secrets."""
        try:
            yield
        except (Py4JJavaError, JavaException) as error:
            if self.file is None:
                raise
            raise InputError(root_cause(java_trace(error)), self.file, line) from None


def as_messages(table: Table, kind: str, partition: int, value: Expression) -> Table:
    """The columns that `PackMessages` takes, for rows that arrive now."""
    return table.select(
        lit(INPUTS.index(kind)).alias("topic"),
        lit(partition).alias("partition"),
        lit(-1).alias("offset"),
        current_timestamp().cast(DataTypes.TIMESTAMP(3)).alias("arrived"),
        value.cast(DataTypes.BYTES()).alias("value"),
    )

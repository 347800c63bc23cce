"""Ground truth, and the CSV files of a `truth/` folder."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.csv

from ..errors import InputError
from ..inference.tables import TIME

_TEXT = pa.string()
STAYS = pa.schema({"tag_id": _TEXT, "location": _TEXT, "start": TIME, "end": TIME, "container": _TEXT})
TRUE_CHANGES = pa.schema({"time": TIME, "tag_id": _TEXT, "old_container": _TEXT, "new_container": _TEXT})
TRUE_PASSES = pa.schema({"time": TIME, "tag_id": _TEXT, "location": _TEXT, "direction": _TEXT, "container": _TEXT})
ALERTS = pa.schema({"time": TIME, "tag_id": _TEXT, "since": TIME})
PACKING_LIST = pa.schema({"tag_id": _TEXT, "container": _TEXT})
_QUERIES = ("out_of_freezer", "warm_exposure")


@dataclass(frozen=True)
class Truth:
    """What really happened at one site."""

    stays: pa.Table
    """Between its stays a tag is at no reader."""
    changes: pa.Table = field(default_factory=TRUE_CHANGES.empty_table)
    """Items' moves and removals."""
    alerts: dict[str, pa.Table] = field(default_factory=dict)
    """The alerts due at this site, by query."""
    passes: pa.Table = field(default_factory=TRUE_PASSES.empty_table)
    """Through doors and tunnels. The paper's warehouse lists none."""

    @classmethod
    def read(cls, folder: Path) -> Self:
        paths = {query: folder / f"{query}.csv" for query in _QUERIES}
        alerts = {query: read_table(path, ALERTS) for query, path in paths.items() if path.exists()}
        stays, changes = read_table(folder / "stays.csv", STAYS), read_table(folder / "changes.csv", TRUE_CHANGES)
        passes = read_if_present(folder / "passes.csv", TRUE_PASSES) or TRUE_PASSES.empty_table()
        return cls(stays, changes, alerts, passes)

    def write(self, folder: Path) -> None:
        folder.mkdir()
        passes = {"passes": self.passes} if len(self.passes) else {}
        for name, table in {"stays": self.stays, "changes": self.changes, **passes, **self.alerts}.items():
            write_table(folder / f"{name}.csv", table)


def read_table(path: Path, schema: pa.Schema) -> pa.Table:
    """The columns of `schema` from a plain CSV file, such as this product writes."""
    options = pyarrow.csv.ConvertOptions(column_types=schema, include_columns=schema.names)
    try:
        table = pyarrow.csv.read_csv(path, convert_options=options)
    except FileNotFoundError as error:
        raise InputError("there is no such file", path) from error
    except (pa.ArrowInvalid, pa.ArrowKeyError) as error:
        raise InputError(f"expected the columns {', '.join(schema.names)}: {error}", path) from error
    for column in schema:
        if column.type == TIME and table[column.name].null_count:
            raise InputError(f"a row has no {column.name}; fill it in, or delete the row", path)
    return table


def read_if_present(path: Path, schema: pa.Schema) -> pa.Table | None:
    return read_table(path, schema) if path.exists() else None


def write_table(path: Path, table: pa.Table) -> None:
    """Write simulated rows, in which no text needs quotes."""
    with path.open("wb") as file:
        file.write(f"{','.join(table.column_names)}\n".encode())
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))

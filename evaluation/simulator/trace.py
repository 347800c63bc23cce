"""One simulated site, in memory or as a site folder."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import tomli_w

from ...inference.site import Site
from ...inference.tables import READS, TIME
from ..truth import Truth, write_table

Format = Literal["csv", "parquet"]


@dataclass(frozen=True)
class Trace(ABC):
    site: Site
    catalog: pa.Table
    positions: pa.Table
    temperatures: pa.Table
    truth: Truth

    @property
    @abstractmethod
    def has_rssi(self) -> bool: ...

    @abstractmethod
    def read_batches(self) -> Iterator[pa.Table]:
        """The `READS` in time order, a part at a time."""

    def reads(self) -> pa.Table:
        """All `READS`, in time order."""
        return pa.concat_tables([READS.empty_table(), *self.read_batches()])

    def write(self, folder: Path, file_format: Format = "csv") -> int:
        """Write a site folder with its `truth/`, and return the number of reads."""
        folder.mkdir(parents=True, exist_ok=True)
        described = self.site.model_dump(exclude_defaults=True, exclude={"readers"})
        readers = [
            f"\n[[readers]]\n{_reader_toml(reader.model_dump(exclude_defaults=True))}" for reader in self.site.readers
        ]
        (folder / "site.toml").write_text("".join(["# Simulated.\n", tomli_w.dumps(described), *readers]), "utf-8")
        for name, table in {
            "tags": self.catalog,
            "positions": self.positions,
            "temperature": self.temperatures,
        }.items():
            if len(table):
                write_table(folder / f"{name}.csv", table)
        self.truth.write(folder / "truth")
        return (
            self._write_csv(folder / "reads.csv")
            if file_format == "csv"
            else self._write_parquet(folder / "reads.parquet")
        )

    def _plain_schema(self) -> pa.Schema:
        schema = pa.schema({"time": TIME, "tag_id": pa.string(), "reader_id": pa.string()})
        return schema.append(READS.field("rssi")) if self.has_rssi else schema

    def _plain_batches(self) -> Iterator[pa.Table]:
        schema = self._plain_schema()
        batches = (batch.select(schema.names).cast(schema) for batch in self.read_batches() if len(batch))
        # Making a batch takes about as long as writing one, so the next is made meanwhile.
        with ThreadPoolExecutor(1) as maker:
            coming = maker.submit(next, batches, None)
            while (batch := coming.result()) is not None:
                coming = maker.submit(next, batches, None)
                yield batch

    def _write_parquet(self, path: Path) -> int:
        count = 0
        with pyarrow.parquet.ParquetWriter(path, self._plain_schema(), compression="zstd") as writer:
            for batch in self._plain_batches():
                writer.write_table(batch)
                count += len(batch)
        return count

    def _write_csv(self, path: Path) -> int:
        count, options = 0, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none", batch_size=65_536)
        with path.open("wb") as file:
            file.write(f"{','.join(self._plain_schema().names)}\n".encode())
            for batch in self._plain_batches():
                pyarrow.csv.write_csv(batch.set_column(0, "time", _as_text(batch["time"])), file, options)
                count += len(batch)
        return count


def _reader_toml(reader: dict) -> str:
    """A reader's keys, with its overlap on one line, as people write it."""
    overlap = ", ".join(f'"{location}" = {rate}' for location, rate in reader.pop("overlap", {}).items())
    return tomli_w.dumps(reader) + (f"overlap = {{ {overlap} }}\n" if overlap else "")


def _as_text(times: pa.ChunkedArray) -> pa.ChunkedArray:
    """As Arrow would print them, but several times faster, by keeping clear of its time zone tables."""
    return pc.binary_join_element_wise(times.cast(pa.timestamp("ms")).cast(pa.string()), "Z", "")

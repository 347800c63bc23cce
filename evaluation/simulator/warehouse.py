"""One simulated warehouse, in memory or as a site folder."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import tomli_w
from numpy.typing import NDArray

from ...inference.site import Site
from ...inference.tables import READS, TIME
from ..truth import Truth, write_table
from .radio import expected_reads, interrogate
from .scenarios import START_S, Scenario

Format = Literal["csv", "parquet"]
_BATCH_READS = 1_000_000
_LONGEST_BATCH_S = 3600


@dataclass(frozen=True)
class Warehouse:
    """Reads are made when asked for, so that a trace need not fit in memory."""

    scenario: Scenario
    site: Site
    catalog: pa.Table
    positions: pa.Table
    temperatures: pa.Table
    truth: Truth
    room_temperatures: dict[str, float]
    links: NDArray
    """Their tags are rows of `catalog`, and their readers are indices in `site.readers`."""

    def reads(self) -> pa.Table:
        """All `READS`, in time order."""
        return pa.concat_tables([READS.empty_table(), *self.read_batches()])

    def read_batches(self, batch_s: int | None = None) -> Iterator[pa.Table]:
        """The `READS` of each `batch_s` seconds, by default about a million at a time."""
        duration_s = self.scenario.duration_s
        if batch_s is None:
            batch_s = int(np.clip(_BATCH_READS * duration_s / (expected_reads(self.links) + 1), 1, _LONGEST_BATCH_S))
        tag_ids = self.catalog["tag_id"].combine_chunks()
        reader_ids = pa.array([reader.id for reader in self.site.readers])
        for start_s in range(0, duration_s, batch_s):
            reads = interrogate(self.links, start_s, min(start_s + batch_s, duration_s), self.scenario.duplicate_share)
            columns = [
                pa.array(START_S * 1000 + reads.time_ms, TIME),
                pa.DictionaryArray.from_arrays(reads.tag, tag_ids),
                pa.DictionaryArray.from_arrays(reads.reader, reader_ids),
                reads.rssi if self.scenario.rssi else pa.nulls(len(reads.tag), pa.float32()),
            ]
            yield pa.table(columns, schema=READS)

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
        return schema.append(READS.field("rssi")) if self.scenario.rssi else schema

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

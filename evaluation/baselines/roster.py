"""Numbers the tags, readers and locations that a baseline meets, and names them again in its events."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...inference.kinds import KINDS, kinds_of
from ...inference.native.numbering import Numbering
from ...inference.site import Reader, Site
from ...inference.tables import EVENTS
from ..arrays import decode, timestamps


class NumberedReads(NamedTuple):
    time_ms: NDArray[np.int64]
    tag: NDArray[np.int64]
    reader: NDArray[np.int64]
    rssi: NDArray[np.float32]


class Roster:
    def __init__(self, site: Site, catalog: pa.Table | None) -> None:
        self.tags, self._readers, self.locations = (Numbering() for _ in range(3))
        self._listed, self._catalog = {reader.id: reader for reader in site.readers}, catalog
        self.kinds = np.empty(0, np.int8)
        self.readers: list[Reader] = []

    def number(self, reads: pa.Table) -> NumberedReads:
        tag, reader = _numbered(reads["tag_id"], self.tags), _numbered(reads["reader_id"], self._readers)
        self.kinds = np.append(self.kinds, kinds_of(self.tags.names[len(self.kinds) :], self._catalog)[0])
        new_readers = self._readers.names[len(self.readers) :].to_pylist()
        self.readers += [self._listed.get(name) or Reader(id=name) for name in new_readers]
        return NumberedReads(reads["time"].cast(pa.int64()).to_numpy(), tag, reader, reads["rssi"].to_numpy())

    def reader_locations(self) -> NDArray[np.int64]:
        return sorted_numbers(pa.array([reader.home for reader in self.readers], pa.string()), self.locations)

    def events(self, rows: NDArray[np.int64]) -> pa.Table:
        """`EVENTS` from rows of (second, tag, location, container). The baselines have no confidence or zone."""
        time_s, tag, location, container = rows.T
        columns = [
            timestamps(time_s),
            decode(tag, self.tags.names),
            pa.array(KINDS).take(self.kinds[tag]),
            decode(location, self.locations.names),
            decode(container, self.tags.names),
            pa.nulls(len(rows), pa.float64()),
            pa.nulls(len(rows), pa.string()),
        ]
        return pa.table(columns, schema=EVENTS).sort_by([("time", "ascending"), ("tag_id", "ascending")])


def sorted_numbers(values: pa.Array, numbering: Numbering) -> NDArray[np.int64]:
    """New values are numbered in sorted order, so that ties do not depend on the order of rows."""
    numbering.numbers(pc.unique(values).sort())
    return numbering.numbers(values).astype(np.int64)


def _numbered(names: pa.ChunkedArray, numbering: Numbering) -> NDArray[np.int64]:
    numbers = [sorted_numbers(chunk.dictionary, numbering)[chunk.indices.to_numpy()] for chunk in names.chunks]
    return np.concatenate([np.empty(0, np.int64), *numbers])


def grown(array: NDArray, rows: int, fill: float) -> NDArray:
    """`array`, filled up to this many rows."""
    return np.concatenate([array, np.full((rows - len(array), *array.shape[1:]), fill, array.dtype)])

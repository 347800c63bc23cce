"""Numbers the tags, readers and locations that a baseline meets, and names them again in its events."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...inference.kinds import KINDS, kinds_of
from ...inference.site import Reader, Site
from ...inference.tables import EVENTS
from ..arrays import decode, timestamps


class Numbering:
    """Gives values the numbers 0, 1, ... as they come."""

    def __init__(self, kind: pa.DataType) -> None:
        self.values = pa.array([], kind)

    def numbers(self, values: pa.Array) -> NDArray[np.int64]:
        distinct = pc.unique(values)
        new = distinct.filter(pc.invert(pc.is_in(distinct, value_set=self.values)))
        self.values = pa.concat_arrays([self.values, new.sort()])
        return pc.index_in(values, value_set=self.values).to_numpy().astype(np.int64)

    def numbers_of_names(self, names: pa.ChunkedArray) -> NDArray[np.int64]:
        """The same for a dictionary column."""
        numbered = [self.numbers(chunk.dictionary)[chunk.indices.to_numpy()] for chunk in names.chunks]
        return np.concatenate([np.empty(0, np.int64), *numbered])


class NumberedReads(NamedTuple):
    time_ms: NDArray[np.int64]
    tag: NDArray[np.int64]
    reader: NDArray[np.int64]
    rssi: NDArray[np.float32]


class Roster:
    def __init__(self, site: Site, catalog: pa.Table | None) -> None:
        self.tags, self._readers, self.locations = (Numbering(pa.string()) for _ in range(3))
        self._listed, self._catalog = {reader.id: reader for reader in site.readers}, catalog
        self.kinds = np.empty(0, np.int8)
        self.readers: list[Reader] = []

    def number(self, reads: pa.Table) -> NumberedReads:
        tag, reader = self.tags.numbers_of_names(reads["tag_id"]), self._readers.numbers_of_names(reads["reader_id"])
        self.kinds = np.append(self.kinds, kinds_of(self.tags.values[len(self.kinds) :], self._catalog)[0])
        new_readers = self._readers.values[len(self.readers) :].to_pylist()
        self.readers += [self._listed.get(name) or Reader(id=name) for name in new_readers]
        return NumberedReads(reads["time"].cast(pa.int64()).to_numpy(), tag, reader, reads["rssi"].to_numpy())

    def reader_locations(self) -> NDArray[np.int64]:
        return self.locations.numbers(pa.array([reader.home for reader in self.readers], pa.string()))

    def events(self, rows: NDArray[np.int64]) -> pa.Table:
        """`EVENTS` from rows of (second, tag, location, container). The baselines have no confidence."""
        time_s, tag, location, container = rows.T
        columns = [
            timestamps(time_s),
            decode(tag, self.tags.values),
            pa.array(KINDS).take(self.kinds[tag]),
            decode(location, self.locations.values),
            decode(container, self.tags.values),
            pa.nulls(len(rows), pa.float64()),
        ]
        return pa.table(columns, schema=EVENTS).sort_by([("time", "ascending"), ("tag_id", "ascending")])


def grown(array: NDArray, rows: int, fill: float) -> NDArray:
    """`array`, filled up to this many rows."""
    return np.concatenate([array, np.full((rows - len(array), *array.shape[1:]), fill, array.dtype)])

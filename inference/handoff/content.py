"""What a handoff holds, whichever way it travels."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...errors import RfinferError
from ..tables import DEPARTURES, TIME

# The open match of one query for one object, at the `time` of the object's departure. Only the query can read
# `state`. An empty one says that an earlier match is over.
MATCHES = pa.schema({"time": TIME, "tag_id": pa.string(), "query": pa.string(), "state": pa.binary()})

# How long a site's job keeps the state of an object that has left, so that a savepoint can still hand it over.
KEEP_S = 48 * 3600

# The start of the year 10000, where ISO 8601 and Python's dates end.
END_OF_TIME_MS = 253_402_300_800_000


class BadHandoff(RfinferError):
    """Bytes that cannot be used as a handoff. The message is the cause."""


@dataclass(frozen=True)
class Handoff:
    """The inference state and the query state of objects that left `source`."""

    source: str
    departures: pa.Table = field(default_factory=DEPARTURES.empty_table)
    matches: pa.Table = field(default_factory=MATCHES.empty_table)
    destination: str = ""
    """The site that this is pushed to. Empty where that is not known, and the next site has to pull it."""

    def __bool__(self) -> bool:
        return bool(len(self.departures) or len(self.matches))

    def tag_ids(self) -> pa.Array:
        """Every object that this says something about, once."""
        chunks = [*self.departures["tag_id"].chunks, *self.matches["tag_id"].chunks]
        return pa.chunked_array(chunks, pa.string()).unique()

    def only(self, tag_ids: pa.Array) -> Self:
        """The part that is about these objects."""
        departures, matches = (
            table.filter(pc.is_in(table["tag_id"], value_set=tag_ids)) for table in (self.departures, self.matches)
        )
        return replace(self, departures=departures, matches=matches)

    def with_contents(self, tag_ids: Collection[str]) -> Self:
        """The part that is about these objects and whatever is packed in them."""
        containers, chosen = self.containers(), set(tag_ids)
        while inside := {tag_id for tag_id, container in containers.items() if container in chosen} - chosen:
            chosen |= inside
        return self.only(pa.array(sorted(chosen), pa.string()))

    def at_last_departure(self) -> Self:
        """Each object's last departure, and its matches as of that time. There must be one match per query at most."""
        newest_first = self.departures.sort_by([("time", "descending")])
        tag_ids = newest_first["tag_id"].unique()
        departures = newest_first.take(pc.index_in(tag_ids, value_set=newest_first["tag_id"].combine_chunks()))
        matches = self.only(tag_ids).matches
        times = departures["time"].take(pc.index_in(matches["tag_id"], value_set=tag_ids))
        return replace(self, departures=departures, matches=matches.set_column(0, "time", times))

    def containers(self) -> dict[str, str]:
        """Each object's likeliest container at its last departure."""
        rows = self.departures.sort_by("time")
        return dict(zip(rows["tag_id"].to_pylist(), best_candidates(rows).to_pylist(), strict=True))


def best_candidates(departures: pa.Table) -> pa.Array:
    """The likeliest container of each row, with "" for none."""
    candidates = departures["candidates"].combine_chunks()
    counts = pc.list_value_length(candidates).to_numpy()
    return candidates.flatten().take(pa.array(np.cumsum(counts) - counts, mask=counts == 0)).fill_null("")


def times_ms(table: pa.Table) -> NDArray[np.int64]:
    return table["time"].cast(pa.int64()).to_numpy()

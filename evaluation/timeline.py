"""Where each tag is and what it is in, at any second, by the truth or by a method's events."""

from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .arrays import NONE, encode, seconds

Codes = NDArray[np.int64]
_TIME_BITS = 35


def pack(tag: Codes, time_s: Codes) -> Codes:
    """One integer that sorts by tag, then time."""
    return (tag << _TIME_BITS) + time_s


def unpack(keys: Codes) -> tuple[Codes, Codes]:
    return np.divmod(keys, 1 << _TIME_BITS)


def names_in(*tables: pa.Table) -> pa.Array:
    """Every tag, location and container that these tables mention."""
    columns = [table[column] for table in tables for column in ("tag_id", "location", "container")]
    names = pc.unique(pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string()))
    return names.filter(pc.not_equal(names, ""))


class Timeline(NamedTuple):
    """Spans that do not overlap within a tag, sorted by tag and time. Names are indices, or `NONE`."""

    tag: Codes
    start_s: Codes
    end_s: Codes
    location: Codes
    container: Codes

    @classmethod
    def of_stays(cls, stays: pa.Table, names: pa.Array) -> Self:
        tag, location, container = (encode(stays[column], names) for column in ("tag_id", "location", "container"))
        spans = cls(tag, seconds(stays["start"]), seconds(stays["end"]), location, container)
        spans = spans.take(spans.start_s < spans.end_s)
        return spans.take(np.lexsort((spans.start_s, spans.tag)))

    @classmethod
    def of_events(cls, events: pa.Table, names: pa.Array, horizon_s: int) -> Self:
        """An event holds until its tag's next one, or the horizon."""
        tag, location, container = (encode(events[column], names) for column in ("tag_id", "location", "container"))
        time_s = seconds(events["time"])
        spans = cls(tag, time_s, time_s, location, container).take(np.lexsort((time_s, tag)))
        next_s = np.where(np.diff(spans.tag, append=NONE) == 0, np.roll(spans.start_s, -1), horizon_s)
        spans = spans._replace(end_s=np.minimum(next_s, horizon_s))
        return spans.take(spans.start_s < spans.end_s)

    def take(self, rows: NDArray) -> Self:
        return type(self)(*(column[rows] for column in self))

    def at(self, tag: Codes, time_s: Codes) -> tuple[Codes, Codes]:
        """The locations and containers of these tags at these times."""
        if not len(self.tag):
            return np.full_like(tag, NONE), np.full_like(tag, NONE)
        row = np.searchsorted(pack(self.tag, self.start_s), pack(tag, time_s), side="right") - 1
        inside = (row >= 0) & (self.tag[row] == tag) & (time_s < self.end_s[row])
        return np.where(inside, self.location[row], NONE), np.where(inside, self.container[row], NONE)

    def visits(self) -> Self:
        """The unbroken stays at one location, whatever the container."""
        spans = self.take(self.location != NONE)
        goes_on = (np.diff(spans.tag) == 0) & (np.diff(spans.location) == 0) & (spans.start_s[1:] == spans.end_s[:-1])
        count = len(spans.tag)
        return spans.take(np.append(True, ~goes_on)[:count])._replace(
            end_s=spans.end_s[np.append(~goes_on, True)[:count]]
        )

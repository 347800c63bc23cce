"""Many handoffs as one, whatever their order and however often each came."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..tables import DEPARTURES
from .content import MATCHES, Handoff, times_ms


@dataclass(frozen=True)
class Received:
    """What a site was handed, sorted by time, then tag."""

    departures: pa.Table = field(default_factory=DEPARTURES.empty_table)
    matches: pa.Table = field(default_factory=MATCHES.empty_table)
    duplicates: int = 0
    """Departures that came more than once."""
    set_aside: tuple[tuple[str, str], ...] = ()
    """The origin of each handoff that could not be used, and the cause."""

    @property
    def counts(self) -> dict[str, int]:
        return {
            "departures": len(self.departures),
            "open_matches": len(self.matches.filter(pc.greater(pc.binary_length(self.matches["state"]), 0))),
            "duplicates": self.duplicates,
            "set_aside": len(self.set_aside),
        }


def merge(handoffs: Iterable[Handoff], set_aside: Iterable[tuple[str, str]] = ()) -> Received:
    """One row for each departure of an object, and one for each of its matches at that departure."""
    parts = [Handoff(""), *handoffs]
    offered = pa.concat_tables(part.departures for part in parts)
    # A tag's memory may hold fewer candidates than the handoff of the same departure. Take the fullest; the rest of
    # the order only makes the choice the same each time.
    ties = {
        "count": pc.list_value_length(offered["candidates"]),
        "candidates": pc.binary_join(offered["candidates"], "\n"),
        "weights": pc.binary_join(offered["weights"].cast(pa.list_(pa.string())), ","),
        "through_exit": offered["through_exit"],
    }
    departures = _one_per_key(offered, ["time", "tag_id"], ties)
    matches = pa.concat_tables(part.matches for part in parts)
    matches = pa.concat_tables([matches, _endings(departures, matches)])
    matches = _one_per_key(matches, ["time", "tag_id", "query"], {"state": matches["state"]})
    return Received(departures, matches, len(offered) - len(departures), tuple(set_aside))


def _one_per_key(rows: pa.Table, key: list[str], ties: dict[str, pa.ChunkedArray]) -> pa.Table:
    """Sorted by the key, and of rows with the same key the greatest by `ties`."""
    if not len(rows):
        return rows
    order = [(name, "ascending") for name in key] + [(name, "descending") for name in ties]
    rows = rows.take(pc.sort_indices(pa.table({**{name: rows[name] for name in key}, **ties}), order))
    differs = [pc.not_equal(rows[name][1:], rows[name][:-1]).to_numpy() for name in key]
    return rows.filter(np.concatenate([[True], np.any(differs, axis=0)]))


def _endings(departures: pa.Table, matches: pa.Table) -> pa.Table:
    """An empty match at each later departure of an object that once had one open.

    A site hands over only what is open. Without these, a third site would take up the first site's match although
    the second saw it end. Where the match did go on, the real row wins over the empty one.
    """
    if not len(matches):  # Arrow 16 may allocate gigabytes to group no rows.
        return MATCHES.empty_table()
    opened = matches.group_by(["tag_id", "query"]).aggregate([("time", "min")])
    rows = departures.select(["time", "tag_id"]).join(opened, "tag_id", join_type="inner")
    rows = rows.filter(times_ms(rows) > rows["time_min"].cast(pa.int64()).to_numpy())
    empty = pa.array([b""] * len(rows), pa.binary())
    return pa.table([rows["time"], rows["tag_id"], rows["query"], empty], schema=MATCHES)

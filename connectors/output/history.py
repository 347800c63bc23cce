"""Everything that an output folder says about one object."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..epcis import epc_uri
from ..input.values.tag_ids import normal_tag_id, twins
from .reading import SiteOutput

_SUGGESTIONS = 5
_ALERTS = pa.schema({"time": pa.string(), "query": pa.string()})


@dataclass(frozen=True)
class History:
    """Tables over all sites in time order, each with a `site` column."""

    tag_id: str
    type: str
    events: pa.Table
    changes: pa.Table
    passes: pa.Table
    alerts: pa.Table
    """`time` as the query wrote it, and `query`."""
    contents: pa.Table
    """The last event of each tag that ends in this one."""


def history_of(sites: Sequence[SiteOutput], typed: str) -> History:
    """The history of a tag in any spelling that the input accepts."""
    ids = _ids_of(typed, sites)

    def own(table: pa.Table, column: str = "tag_id") -> pa.Table:
        return table.filter(pc.is_in(table[column], ids))

    def across(rows_of: Callable[[SiteOutput], pa.Table]) -> pa.Table:
        parts = [(site.name, rows_of(site)) for site in sites]
        named = [rows.add_column(1, "site", pa.repeat(name, len(rows))) for name, rows in parts]
        return pa.concat_tables(named).sort_by("time")

    def alerts(site: SiteOutput) -> pa.Table:
        about_tags = {name: rows for name, rows in site.alerts.items() if rows.column_names[:2] == ["time", "tag_id"]}
        fired = [(name, own(rows.select([0, 1]))["time"].to_pylist()) for name, rows in about_tags.items()]
        return pa.Table.from_pylist([{"time": time, "query": name} for name, times in fired for time in times], _ALERTS)

    ever_inside = pc.unique(across(lambda site: own(site.events, "container"))["tag_id"])
    their_events = across(lambda site: site.events.filter(pc.is_in(site.events["tag_id"], ever_inside)))
    last_rows = {tag_id: row for row, tag_id in enumerate(their_events["tag_id"].to_pylist())}
    types = [name for site in sites for name in own(site.tags)["type"].to_pylist() if name]
    return History(
        tag_id=ids[0].as_py(),
        type=types[-1] if types else "",
        events=across(lambda site: own(site.events)),
        changes=across(lambda site: own(site.changes)),
        passes=across(lambda site: own(site.passes)),
        alerts=across(alerts),
        contents=own(their_events.take(pa.array(last_rows.values(), pa.int64())), "container").sort_by("tag_id"),
    )


def _ids_of(typed: str, sites: Sequence[SiteOutput]) -> pa.Array:
    """The ids under which the sites know the tag: one may have it as hex, and another as a URI."""
    chunks = [chunk for site in sites for column in ("tag_id", "container") for chunk in site.events[column].chunks]
    known = pc.unique(pa.chunked_array(chunks, pa.string()))
    known = known.filter(pc.not_equal(known, ""))
    normal = typed if pc.index(known, typed).as_py() >= 0 else normal_tag_id(typed)
    spellings = pa.array([normal, *twins(pa.array([normal]), known).values(), epc_uri(normal)], pa.string())
    ids = spellings.filter(pc.is_in(spellings, known))
    if len(ids):
        return ids
    alike = sorted(known.filter(pc.match_substring(known, normal, ignore_case=True)).to_pylist())
    hint = f"; ids that contain it: {', '.join(map(repr, alike[:_SUGGESTIONS]))}" if alike else ""
    more = f" and {len(alike) - _SUGGESTIONS:,} more" if len(alike) > _SUGGESTIONS else ""
    raise InputError(f"no tag {typed!r} in the events of {', '.join(site.name for site in sites)}{hint}{more}")

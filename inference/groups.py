"""Container groups, which spread one site over many cores.

A group is the tags that arrived in the same ten minutes, or were on the same stretch of shelves at the start, so
containers share it with their contents. It gets every read of its own tags. It also gets the reads of other groups'
containers, as visitors, so that it can resolve an item that was moved into a foreign case.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .kinds import ITEM, kinds_of
from .settings import Settings
from .site import Site
from .tables import READS

ARRIVAL_S = 600
"""Tags first read within one such period share a group."""
MARGIN_S = 2 * 86_400
"""A tag unread for the retention and this much more has left its group's state, and joins a group anew."""

MEMBERS = pa.schema({"tag_id": pa.string(), "group": pa.int16(), "last_read_s": pa.int64()})

_HASHED_BYTES = 6
_SHELVED_SHARE = 0.1
"""Of the tags that a round reads. Fewer are weak tags that the doors missed, and are better off with their arrivals."""


@dataclass(frozen=True)
class Routed:
    """The reads of one round, with a table for each group."""

    members: pa.Table
    reads: list[pa.Table]
    visitors: list[pa.Table]


def route(
    members: pa.Table, reads: pa.Table, site: Site, settings: Settings, catalog: pa.Table | None = None
) -> Routed:
    """Give a round's reads to their groups. The order of the rows and of their dictionaries makes no difference."""
    groups, forget_s = settings.groups, settings.retention_s + MARGIN_S
    if not len(reads):
        return Routed(members, [reads] * groups, [reads] * groups)
    reads = compact(reads.unify_dictionaries().combine_chunks())
    tags = reads["tag_id"].chunk(0)
    tag, tag_ids = tags.indices.to_numpy(), tags.dictionary
    time_s = reads["time"].chunk(0).cast(pa.int64()).to_numpy() // 1000
    first_s, last_s = np.full(len(tag_ids), time_s.max()), np.full(len(tag_ids), time_s.min())
    np.minimum.at(first_s, tag, time_s)
    np.maximum.at(last_s, tag, time_s)

    # Whether a tag is remembered depends on its own reads alone, and so not on which tags share its shard.
    row = pc.index_in(tag_ids, value_set=members["tag_id"].combine_chunks())
    before_s = members["last_read_s"].take(row).fill_null(0).to_numpy()
    known = row.is_valid().to_numpy(zero_copy_only=False) & (first_s - before_s <= forget_s)
    firsts = reads.take(np.flatnonzero((time_s == first_s[tag]) & ~known[tag]))
    group = np.where(known, members["group"].take(row).fill_null(0).to_numpy(), first_s // ARRIVAL_S % groups)
    _group_by_shelf(group, firsts, site, groups)

    unread = members["last_read_s"].to_numpy() >= time_s.min() - 2 * forget_s
    unread[row.drop_null().to_numpy()] = False
    read = pa.table([tag_ids, group.astype(np.int16), np.maximum(last_s, before_s)], schema=MEMBERS)

    visits = kinds_of(tag_ids, catalog)[0] != ITEM
    visits |= pc.is_in(tag_ids, pa.array(site.reference_tags, pa.string())).to_numpy(zero_copy_only=False)
    visiting = visits[tag]
    visitors, visitor_group = reads.filter(visiting), group[tag[visiting]]
    return Routed(
        pa.concat_tables([members.filter(unread), read]).combine_chunks(),
        _partition(reads, group[tag], groups),
        [compact(visitors.filter(visitor_group != host)) for host in range(groups)],
    )


def _group_by_shelf(group: NDArray[np.int64], firsts: pa.Table, site: Site, groups: int) -> None:
    """Divide a crowd of tags that were first read on shelves. Else a site that starts full would be one group."""
    shelves = [reader for reader in site.readers if reader.role in ("shelf", "mobile")] if len(firsts) else []
    if not shelves:
        return
    places = {home: place for place, home in enumerate(dict.fromkeys(reader.home for reader in shelves))}
    stretches = pa.array([places[reader.home] * groups // len(places) for reader in shelves])
    shelf = pc.index_in(firsts["reader_id"].cast(pa.string()), value_set=pa.array(reader.id for reader in shelves))
    tag, lowest = firsts["tag_id"].chunk(0).indices.to_numpy(), np.full(len(group), groups)
    np.minimum.at(lowest, tag, stretches.take(shelf).fill_null(-1).to_numpy())
    shelved = (lowest >= 0) & (lowest < groups)
    if shelved.mean() > _SHELVED_SHARE:
        group[shelved] = lowest[shelved]


def split_by_shard(table: pa.Table, shards: int) -> list[pa.Table]:
    """Reads or catalog rows, divided so that a tag always falls in the same part."""
    if table.schema != READS:
        shard = _shards_of(table["tag_id"].combine_chunks(), shards)
        return [table.filter(shard == part) for part in range(shards)]
    chunks = table["tag_id"].chunks
    shard = np.concatenate([_shards_of(tags.dictionary, shards)[tags.indices.to_numpy()] for tags in chunks])
    return _partition(table, shard, shards)


def compact(reads: pa.Table, column: str = "tag_id") -> pa.Table:
    """The reads without the names in a column's dictionary that none of them uses."""
    names = pa.chunked_array(map(compact_names, reads[column].chunks), reads[column].type)
    return reads.set_column(reads.column_names.index(column), column, names)


def compact_names(names: pa.DictionaryArray) -> pa.DictionaryArray:
    codes, used = names.indices.to_numpy(), np.zeros(len(names.dictionary), np.bool_)
    used[codes] = True
    if used.all():
        return names
    renumbered = pc.take(np.cumsum(used, dtype=np.int32) - 1, names.indices, boundscheck=False)
    return pa.DictionaryArray.from_arrays(renumbered, names.dictionary.filter(pa.array(used)), safe=False)


def _partition(reads: pa.Table, part: NDArray[np.integer], parts: int) -> list[pa.Table]:
    part = part.astype(np.int16)
    ordered = reads.take(np.argsort(part, kind="stable"))
    sizes = np.bincount(part, minlength=parts)
    return [compact(ordered.slice(end - size, size)) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]


def _shards_of(tag_ids: pa.Array, shards: int) -> NDArray[np.int64]:
    """A hash of each id's last bytes, where the serial number is. Savepoints depend on it, so it cannot change."""
    hashed = np.zeros(len(tag_ids), np.int64)
    if not len(tag_ids):
        return hashed
    _, offsets, text = tag_ids.buffers()
    bounds = np.frombuffer(offsets, np.int32)[tag_ids.offset :][: len(tag_ids) + 1]
    characters = np.frombuffer(text, np.uint8)
    for back in range(1, _HASHED_BYTES + 1):
        inside = bounds[1:] - back >= bounds[:-1]
        hashed[inside] = hashed[inside] * 131 + characters[bounds[1:][inside] - back]
    return hashed % 65_521 % shards

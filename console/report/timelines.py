"""Every tag's events across the sites, as arrays that the page indexes by tag, and the stock that follows from them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...inference.kinds import KINDS
from .limits import Limits, left_out
from .results import Results

Store = Callable[[np.ndarray], list[int]]

STOCK_SAMPLES = 48
_NONE = -1


class Stock(NamedTuple):
    """A site's locations, "" among them for tags at no reader, with a row for each in the arrays."""

    origin_s: int
    """The page's times are seconds from this one."""
    span_s: tuple[int, int]
    locations: list[str]
    at_end: np.ndarray
    """Tags of each of `KINDS`."""
    over_time: np.ndarray
    """Tags at even steps through the span."""
    visits: np.ndarray


class _Rows(NamedTuple):
    tag: np.ndarray
    time: np.ndarray
    place: np.ndarray
    container: np.ndarray
    confidence: np.ndarray
    kind: np.ndarray
    zone: np.ndarray

    def take(self, index: np.ndarray) -> "_Rows":
        return _Rows(*(column[index] for column in self))


def seconds(times: pa.ChunkedArray) -> np.ndarray:
    """Unix time."""
    return times.cast(pa.int64()).to_numpy() // 1000


def timelines(
    sites: Sequence[Results], limits: Limits, store: Store, origin_s: int | None = None
) -> tuple[dict[str, Any], list[Stock]]:
    """The page's index of tags, and each site's stock, which counts the tags that the index leaves out too."""
    events = pa.concat_tables(site.events for site in sites)
    names, codes = _encode(pa.chunked_array(events["tag_id"].chunks + events["container"].chunks, pa.string()))
    tag, container = np.split(codes, 2)
    container = np.where(container == pc.index(names, "").as_py(), _NONE, container)
    time = seconds(events["time"])
    if origin_s is None:
        origin_s = int(time.min()) if len(time) else 0
    kind = pc.index_in(events["kind"], pa.array(KINDS)).fill_null(0).to_numpy()
    # Rounded down, so that only what is certain shows as 100%.
    percent = np.floor(events["confidence"].fill_null(0).to_numpy() * 100 + 1e-6)
    zones, zone = _encode(events["zone"])
    rows = _Rows(tag, time - origin_s, np.zeros(len(tag), np.int32), container, percent, kind, zone)

    places: list[tuple[int, str]] = []
    stocks, by_tag, start = [], [], 0
    for number, site in enumerate(sites):
        end = start + len(site.events)
        locations, location = _encode(site.events["location"])
        order = np.argsort(tag[start:end], kind="stable")
        stocks.append(_stock(rows.take(start + order)._replace(place=location[order]), locations, origin_s))
        rows.place[start:end] = location + len(places)
        places += [(number, name) for name in stocks[-1].locations]
        by_tag.append(start + order)
        start = end
    order = np.concatenate(by_tag)
    if len(sites) > 1:
        order = order[np.argsort(tag[order].astype(np.int64) << 32 | rows.time[order], kind="stable")]
    index = _index(rows.take(order), names, sites, limits, store)
    return index | {"origin": origin_s, "places": places, "zones": zones.to_pylist()}, stocks


def _encode(texts: pa.ChunkedArray) -> tuple[pa.Array, np.ndarray]:
    encoded = texts.dictionary_encode().combine_chunks()
    return encoded.dictionary, encoded.indices.to_numpy()


def _is_last(tag: np.ndarray) -> np.ndarray:
    return np.diff(tag, append=_NONE) != 0


def _stock(rows: _Rows, locations: pa.Array, origin_s: int) -> Stock:
    def count(place: np.ndarray, column: np.ndarray, columns: int) -> np.ndarray:
        cells = np.bincount(place.astype(np.int64) * columns + column, minlength=len(locations) * columns)
        return cells.reshape(len(locations), columns)

    first_s, last_s = (int(rows.time.min()), int(rows.time.max())) if len(rows.time) else (0, 0)
    last = _is_last(rows.tag)
    sample = -((first_s - rows.time) * (STOCK_SAMPLES - 1) // max(1, last_s - first_s))
    came = count(rows.place, sample, STOCK_SAMPLES)
    went = count(rows.place[~last], np.roll(sample, -1)[~last], STOCK_SAMPLES)
    moved_on = last | (rows.place != np.roll(rows.place, -1))
    return Stock(
        origin_s,
        (first_s, last_s),
        locations.to_pylist(),
        count(rows.place[last], rows.kind[last], len(KINDS)),
        (came - went).cumsum(axis=1),
        np.bincount(rows.place[moved_on], minlength=len(locations)),
    )


def _index(rows: _Rows, names: pa.Array, sites: Sequence[Results], limits: Limits, store: Store) -> dict[str, Any]:
    last = rows.take(_is_last(rows.tag))
    lengths = np.bincount(rows.tag, minlength=len(names))
    chosen = np.zeros(len(names), np.bool_)
    chosen[_chosen(last, lengths, names, sites, limits)] = True
    if chosen.sum() < len(last.tag):
        rows = rows.take(chosen[rows.tag])
    named = chosen.copy()
    named[rows.container[rows.container != _NONE]] = True
    # The appended entry is where an index of _NONE lands.
    renumbered = np.append(np.cumsum(named) - 1, _NONE)
    kind = np.full(len(names), _NONE)
    kind[last.tag] = last.kind
    ids = names.filter(pa.array(named))
    # Of the sites that list a tag, the last one's row is found first.
    catalog = pa.concat_tables(site.tags for site in reversed(sites))
    types, type_of_tag = _encode(catalog["type"].take(pc.index_in(ids, catalog["tag_id"])).fill_null(""))
    return {
        "ids": ids.to_pylist(),
        "kinds": KINDS,
        "types": types.to_pylist(),
        "total": len(last.tag),
        "left_out": left_out(int(chosen.sum()), len(last.tag), "tags' timelines", "events.csv"),
        "kind": store(kind[named]),
        "type": store(type_of_tag),
        "first_row": store(np.append(0, np.cumsum((lengths * chosen)[named]))),
        "time": store(rows.time),
        "place": store(rows.place),
        "zone": store(rows.zone),
        "container": store(renumbered[rows.container]),
        "confidence": store(rows.confidence),
    }


def _chosen(last: _Rows, lengths: np.ndarray, names: pa.Array, sites: Sequence[Results], limits: Limits) -> np.ndarray:
    """The tags that fit: those with alerts, those with changes, then containers, each with all its contents."""
    if len(last.tag) <= limits.tags and lengths.sum() <= limits.events:
        return last.tag

    def absent_from(tables: list[pa.Table]) -> np.ndarray:
        chunks = [chunk for table in tables if "tag_id" in table.column_names for chunk in table["tag_id"].chunks]
        listed = pc.is_in(names, pa.chunked_array(chunks, pa.string()))
        return ~listed.to_numpy(zero_copy_only=False)[last.tag]

    unalerted = absent_from([table for site in sites for table in site.alerts.values()])
    unchanged = absent_from([site.changes for site in sites])
    is_packed_item = (last.kind == KINDS.index("item")) & (last.container != _NONE)
    family = np.where(is_packed_item, last.container, last.tag)
    tags = last.tag[np.lexsort((is_packed_item, family, unchanged, unalerted))][: limits.tags]
    return tags[np.cumsum(lengths[tags]) <= limits.events]

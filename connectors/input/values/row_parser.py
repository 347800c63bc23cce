"""Gives rows their meaning: reads, catalog rows, temperatures, positions and routes."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ....inference.kinds import KINDS
from ....inference.native.grouping import distinct_rows
from ....inference.site import Site
from ....inference.tables import CATALOG, POSITIONS, READS, SENSORS, TIME
from ..base import limits
from ..base.options import InputOptions
from ..base.rows import NO_DATA, BadValue, Parsed, Rows
from ..text.cells import PLAIN_NAME, Cells, distinct, identifier, recoded, required_identifier
from .bad_clocks import wrong_clocks
from .names import Spellings, keyword, place, places_of
from .reader_ids import ReaderIds
from .stays import SHORTEST_MS, STAYS, filled_in_counts
from .tag_ids import PLAIN_TAG, spelling_under, tag_id
from .times import DAY_MS, TimeParser
from .units import celsius, dbm

ROUTES = pa.schema({"tag_id": pa.string(), "site": pa.string(), "location": pa.string(), "step": pa.int32()})
TIDS = pa.schema({"tag_id": pa.string(), "tid": pa.string()})
USER_MEMORY = pa.schema({"tag_id": pa.string(), "user_memory": pa.binary()})

_KIND_OF = {word: kind for kind in KINDS for word in (kind, kind + "s")}
_KIND_OF |= {"": "", "box": "case", "carton": "case", "palette": "pallet"}
# The types that the shipped queries know. Any other is kept as typed.
_KNOWN_TYPES = ("frozen", "freezer", "flammable", "fireproof", "food", "peanuts")


class Parser:
    """Parses the blocks of one file or topic. Several threads may share it."""

    def __init__(
        self,
        options: InputOptions,
        site: Site | None,
        all_times: Callable[[], Iterable[pa.Array]] | None = None,
        file_reader: str = "",
    ) -> None:
        self._options, self._cells = options, Cells()
        self._times = TimeParser(options, site.timezone if site else "UTC", self._cells.notes, all_times)
        self._readers = ReaderIds(options.reader, site, self._cells, file_reader)
        self._locations = Spellings(places_of(site) if site else ())

    @property
    def notes(self) -> set[str]:
        """What was assumed about the input, for the user to check."""
        return self._cells.notes

    def reads(self, rows: Rows, most_filled_in: int | None = None) -> tuple[Parsed, pa.Table]:
        """A read for each row, and the `STAYS` among them. Those that would exceed `most_filled_in` are rejected."""
        times_ms, tags = self._times.parse(rows), self._tags(rows)
        readers, rssi = self._readers.of(rows, tags), dbm(rows, self._cells)
        self._check_clocks(rows, times_ms, readers, "reader")
        reads = pa.table([pa.array(times_ms, TIME), tags, readers, rssi], schema=READS)
        if "last_seen" not in rows.columns:
            return rows.settle(reads), STAYS.empty_table()
        last_ms = self._last_seen(rows, times_ms)
        if rows.latest_ms is not None:
            self._check_clocks(rows, last_ms, readers, "reader")
        is_stay = last_ms - times_ms >= SHORTEST_MS
        if is_stay.any():
            self.notes.add("rows are summaries: each tag is taken to have stayed from its first seen to its last seen")
        if most_filled_in is not None:
            filled_in = np.cumsum(filled_in_counts(times_ms, last_ms) * (is_stay & rows.usable()))
            reason = f"the stays that came at once stand for more than {most_filled_in:,} reads: publish them as a file"
            rows.reject(is_stay & (filled_in > most_filled_in), reason)
        stays = reads.append_column("last_seen", pa.array(last_ms, TIME))
        return rows.settle(reads), stays.filter(is_stay & rows.usable())

    def user_memory(self, rows: Rows, reads: pa.Table) -> pa.Table:
        """The distinct contents of the tags' user memory among `reads`, which were parsed from `rows`."""
        if "user_memory" not in rows.columns:
            return USER_MEMORY.empty_table()
        codes, values = distinct(rows.columns["user_memory"])
        memories = pa.array(map(_memory, values.to_pylist()), pa.binary())
        pairs = pa.table([reads["tag_id"].cast(pa.string()), memories.take(codes[rows.usable()])], schema=USER_MEMORY)
        return distinct_rows(pairs.drop_null())

    def tids(self, rows: Rows, reads: pa.Table) -> pa.Table:
        """The distinct pairs of a tag and its chip's id among `reads`, which were parsed from `rows`."""
        if "tid" not in rows.columns:
            return TIDS.empty_table()
        codes, values = distinct(rows.columns["tid"])
        is_tid = pc.match_substring_regex(values, "^[0-9A-Fa-f]{16,}$").to_numpy(zero_copy_only=False)
        if not is_tid.any():
            return TIDS.empty_table()
        tags, codes = reads["tag_id"].combine_chunks(), codes[rows.usable()]
        pairs = np.unique((tags.indices.to_numpy().astype(np.int64) * len(values) + codes)[is_tid[codes]])
        tag_of, tid_of = np.divmod(pairs, len(values))
        tids = pc.ascii_upper(values.take(tid_of).view(pa.string()))
        return pa.table([tags.dictionary.take(tag_of), tids], schema=TIDS)

    def catalog(self, rows: Rows) -> Parsed:
        columns = {
            "tag_id": self._tags(rows),
            "kind": self._cells.names(rows, "kind", _kind, "|".join(KINDS)),
            "type": self._cells.names(rows, "type", _type, "[a-z]{1,30}"),
        }
        further = sorted(rows.columns.keys() - set(CATALOG.names))
        columns |= {name: self._cells.names(rows, name, str, PLAIN_NAME) for name in further}
        return rows.settle(pa.table({name: column.dictionary_decode() for name, column in columns.items()}))

    def sensors(self, rows: Rows, default: str = "") -> Parsed:
        """A row's location is its own, else the tag that the logger rides with, else `default`."""
        times_ms = self._times.parse(rows, unbroken=True)
        named = self._cells.names(rows, "location", place, "[0-9A-Za-z](?:[0-9A-Za-z_ /-]{0,13}[0-9A-Za-z])?")
        locations = self._locations.of(named).dictionary_decode()
        if (unnamed := pc.equal(locations, "").to_numpy(zero_copy_only=False)).any():
            tagged = replace(rows, reasons={})
            locations = pc.if_else(unnamed, self._tags(tagged).dictionary_decode(), locations)
            locations = pc.if_else(pc.equal(locations, ""), self._locations.one(place(default)), locations)
            for index, reason in tagged.reasons.items():
                if unnamed[index] and reason != "no tag_id":
                    rows.reasons.setdefault(index, reason)
            rows.reject(pc.equal(locations, "").to_numpy(zero_copy_only=False), "no location")
        sensors = self._cells.names(rows, "sensor_id", identifier, PLAIN_NAME).dictionary_decode()
        sensors = pc.if_else(pc.equal(sensors, ""), locations, sensors)
        temp = celsius(rows, self._cells)
        for index in np.flatnonzero(np.isnan(temp)).tolist():
            # HOBO loggers put events, such as the press of a button, among the readings.
            rows.reasons.setdefault(index, NO_DATA if b"Logged" in rows.text_of(index) else "no temp")
        self.notes.update(rows.notes)
        self._check_clocks(rows, times_ms, sensors, "sensor")
        return rows.settle(pa.table([pa.array(times_ms, TIME), sensors, locations, temp], schema=SENSORS))

    def positions(self, rows: Rows) -> Parsed:
        times_ms, readers = self._times.parse(rows), self._readers.of(rows).dictionary_decode()
        locations = self._locations.of(self._cells.names(rows, "location", identifier, PLAIN_NAME)).dictionary_decode()
        self._check_clocks(rows, times_ms, readers, "reader")
        return rows.settle(pa.table([pa.array(times_ms, TIME), readers, locations], schema=POSITIONS))

    def routes(self, rows: Rows) -> Parsed:
        tags, locations = self._tags(rows).dictionary_decode(), self._required_location(rows)
        sites = self._cells.names(rows, "site", identifier, PLAIN_NAME).dictionary_decode()
        steps = self._cells.numbers(rows, "step")[0] if "step" in rows.columns else np.full(len(rows), np.nan)
        whole = (steps == np.rint(steps)) & (np.abs(steps) <= np.iinfo(np.int32).max)
        rows.reject(~whole & ~np.isnan(steps), "step is not a whole number")
        step = pa.array(np.where(whole, steps, 0).astype(np.int32), mask=~whole)
        return rows.settle(pa.table([tags, sites, locations, step], schema=ROUTES))

    def _last_seen(self, rows: Rows, first_ms: NDArray[np.int64]) -> NDArray[np.int64]:
        """When each row's stay ends, which is at once if the row does not say."""
        columns = rows.columns | {"time": rows.columns["last_seen"]}
        ends = replace(rows, columns=columns, headings={"time": rows.headings.get("last_seen", "")}, reasons={})
        last_ms = np.where(rows.usable(), self._times.parse(ends), first_ms)
        last_ms = np.where(ends.usable(), last_ms, first_ms)
        is_unreadable = any(why != "no time" and index not in rows.reasons for index, why in ends.reasons.items())
        if is_unreadable or (last_ms <= first_ms - SHORTEST_MS).any():
            self.notes.add("a row whose last seen is no time, or is before its first seen, counts as one read")
        reason = f"last seen is more than {limits.STAY_DAYS} days after first seen: mend the clock, or split the stay"
        rows.reject(last_ms > first_ms + limits.STAY_DAYS * DAY_MS, reason)
        return last_ms

    def _tags(self, rows: Rows) -> pa.DictionaryArray:
        if "tag_id" in rows.columns:
            rows.columns["tag_id"] = _as_declared(rows)
        return self._cells.names(rows, "tag_id", tag_id, PLAIN_TAG)

    def _required_location(self, rows: Rows) -> pa.Array:
        names = self._cells.names(rows, "location", required_identifier, PLAIN_NAME)
        return self._locations.of(names).dictionary_decode()

    def _check_clocks(self, rows: Rows, times_ms: NDArray[np.int64], sources: pa.Array, noun: str) -> None:
        for wrong, reason in wrong_clocks(times_ms, self._options.trust_clocks, rows.latest_ms):
            indices = np.flatnonzero(wrong)
            for index, source in zip(indices.tolist(), sources.take(indices).to_pylist(), strict=True):
                rows.reasons.setdefault(index, reason.format(source=f"{noun} {source}"))


def _as_declared(rows: Rows) -> pa.Array:
    """The tags' cells, in upper-case hex where their heading says how they are written."""
    column = rows.columns["tag_id"]
    for heading, which in rows.under_headings("tag_id"):
        if spelling := spelling_under(heading):
            codes, values = distinct(column)
            spelled = spelling(values)
            if which.all():
                return (
                    recoded(codes, spelled) if spelled is not values else pa.DictionaryArray.from_arrays(codes, values)
                )
            column = recoded(np.where(which, codes + len(values), codes), pa.concat_arrays([values, spelled]))
    return column


def _kind(text: str) -> str:
    if keyword(text) not in _KIND_OF:
        raise BadValue("kind is not item, case or pallet")
    return _KIND_OF[keyword(text)]


def _type(text: str) -> str:
    return keyword(text) if keyword(text) in _KNOWN_TYPES else text


def _memory(cell: bytes) -> bytes | None:
    """Hex text as its bytes. Bytes that are no text, from Parquet, are the memory itself."""
    try:
        return bytes.fromhex(cell.decode()) or None
    except ValueError:
        return None if cell.isascii() and cell.decode().isprintable() else cell

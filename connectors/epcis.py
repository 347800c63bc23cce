"""A site's events and passes as a GS1 EPCIS 2.0 document in JSON-LD."""

import heapq
import json
import re
import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple, TextIO
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc
from epcpy import hex_to_tag_encodable

from ..errors import InputError
from .input.base.zones import zone_named
from .input.values.tag_ids import hex_forms
from .output import SiteOutput

DEFAULT_BASE_URI = "urn:rfinfer:"

_CONTEXT = ["https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld", {"rfinfer": "urn:rfinfer:epcis:1:"}]
# Of the roles at one location, the last in this order counts.
_ROLES = ("shelf", "belt", "door", "entry", "exit")
# The step of coming to a location, or of a pass without a direction. Any other is `arriving`.
_STEP_OF_ROLE = {"entry": "receiving", "shelf": "storing", "exit": "shipping"}
# What comes back in through its exit within this time was taken off the truck. Later it is a return.
_TAKEN_OFF_MS = 6 * 3_600_000
_URI = re.compile(r"(?:urn:|https?://)(?:[\w\-.~:/?@!$&'()*+,;=]|%[0-9A-Fa-f]{2})+", re.ASCII)
_HEX_ID = re.compile(r"[0-9A-F]{16,}")
_USUAL_DIGITS = 24
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ROWS_AT_ONCE = 1 << 16

Event = dict[str, Any]


class _Row(NamedTuple):
    time_ms: int
    tag_id: str
    location: str
    container: str
    confidence: float


class _Pass(NamedTuple):
    time_ms: int
    tag_id: str
    location: str
    direction: str


def write_epcis(output: SiteOutput, file: TextIO, base_uri: str = DEFAULT_BASE_URI) -> None:
    """Write the document, one event a line. The same events give the same bytes.

    Tags and locations that have no URI of their own get one that starts with `base_uri`.
    """
    if not _URI.fullmatch(base_uri):
        raise InputError(f"{base_uri!r} is no URI; give one like https://id.example.com/")
    zone = zone_named(output.site.timezone)
    rows, passes = output.events.sort_by("time"), output.passes.sort_by("time")
    last_ms = max((table["time"][-1].value for table in (rows, passes) if len(table)), default=0)
    translator = _Translator(output, base_uri if base_uri.endswith(("/", ":")) else f"{base_uri}/")
    head = {
        "@context": _CONTEXT,
        "type": "EPCISDocument",
        "schemaVersion": "2.0",
        "creationDate": _when(last_ms, zone)["eventTime"],
    }
    file.write(json.dumps(head).removesuffix("}") + ', "epcisBody": {"eventList": [')
    separator = "\n"
    rows_and_passes: Iterable[_Row | _Pass] = heapq.merge(_rows(rows), _passes(passes), key=attrgetter("time_ms"))
    for time_ms, moment in groupby(rows_and_passes, key=attrgetter("time_ms")):
        when = _when(time_ms, zone)
        for event in translator.events(list(moment)):
            file.write(separator + json.dumps({"eventID": _event_id(output.name, time_ms, event), **when, **event}))
            separator = ",\n"
    file.write("\n]}}\n")


def epc_uri(tag_id: str) -> str | None:
    """The pure identity of a hex tag id, if it is a valid EPC."""
    if not _HEX_ID.fullmatch(tag_id):
        return None
    try:
        uri = hex_to_tag_encodable(tag_id).epc_uri
    except Exception:  # epcpy raises many kinds.
        return None
    # epcpy ignores whatever follows the bits that it expects, and an id that goes on is some other tag's.
    is_whole = len(tag_id) == _USUAL_DIGITS or tag_id.rstrip("0") in (form.rstrip("0") for form in hex_forms(uri))
    return uri if is_whole and _URI.fullmatch(uri) else None


class _Translator:
    """Turns rows, which say how a tag stands, into events, which say what happened to it."""

    def __init__(self, output: SiteOutput, base_uri: str) -> None:
        columns = output.events["tag_id"], output.events["container"], output.passes["tag_id"]
        ids = pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string())
        self._tag_uris = _tag_uris(pc.unique(ids).to_pylist(), base_uri)
        self._roles = {reader.home: role for role in _ROLES for reader in output.site.readers if reader.role == role}
        # Where only a pass is a step, and being heard is none.
        self._gates = set(pc.unique(output.passes["location"]).to_pylist())
        if output.has_passes:
            self._gates |= {location for location, role in self._roles.items() if role != "shelf"}
        site_uri = f"{base_uri}location/{quote(output.name, safe='')}/"
        self._place = cache(lambda name: {"id": name if _URI.fullmatch(name) else site_uri + quote(name, safe="")})
        self._before: dict[str, tuple[str, str]] = {}
        self._shipped: dict[str, _Pass] = {}

    def events(self, moment: Sequence[_Row | _Pass]) -> Iterator[Event]:
        """The events of rows and passes with one time. Tags that did the same share an event."""
        left, came, unpacked, packed = (defaultdict[Any, list[_Row]](list) for _ in range(4))
        passed = defaultdict[Any, list[_Pass]](list)
        for one in (one for one in moment if isinstance(one, _Pass)):
            passed[one.location, self._step_of(one)].append(one)
        for row in {row.tag_id: row for row in moment if isinstance(row, _Row)}.values():
            location, container = self._before.get(row.tag_id, ("", ""))
            self._before[row.tag_id] = row.location, row.container
            old, new = ("" if name in self._gates else name for name in (location, row.location))
            if new and new != old:
                came[new].append(row)
            # Shipping includes departing.
            elif old and not new and self._roles.get(old) != "exit":
                left[old].append(row)
            if container and row.container != container:
                unpacked[container, location or row.location].append(row)
            if row.container and row.container != container:
                packed[row.container, row.location or location].append(row)
        for (parent, location), rows in sorted(unpacked.items()):
            yield self._aggregation("DELETE", "unpacking", parent, location, rows)
        for location, rows in sorted(left.items()):
            yield self._observation("departing", location, rows)
        for (location, step), passes in sorted(passed.items()):
            yield self._observation(step, location, passes)
        for location, rows in sorted(came.items()):
            yield self._observation(self._usual_step(location), location, rows)
        for (parent, location), rows in sorted(packed.items()):
            yield self._aggregation("ADD", "packing", parent, location, rows)

    def _usual_step(self, location: str) -> str:
        return _STEP_OF_ROLE.get(self._roles.get(location, ""), "arriving")

    def _step_of(self, one: _Pass) -> str:
        shipped = self._shipped.pop(one.tag_id, None)
        if self._roles.get(one.location) != "exit":
            return "departing" if one.direction == "out" else self._usual_step(one.location)
        if one.direction != "in":
            self._shipped[one.tag_id] = one
            return "shipping"
        is_taken_off = shipped and shipped.location == one.location and one.time_ms - shipped.time_ms <= _TAKEN_OFF_MS
        return "void_shipping" if is_taken_off else "receiving"

    def _observation(self, step: str, location: str, rows: Sequence[_Row | _Pass]) -> Event:
        event = {
            "type": "ObjectEvent",
            "action": "OBSERVE",
            "epcList": self._uris(rows),
            "bizStep": step,
            "disposition": "in_transit" if step == "shipping" else "in_progress",
            "readPoint": self._place(location),
        }
        # The business location is where the objects are afterwards, which nobody here knows once they leave.
        return event if step in ("shipping", "departing") else event | {"bizLocation": self._place(location)}

    def _aggregation(self, action: str, step: str, parent: str, location: str, rows: list[_Row]) -> Event:
        return {
            "type": "AggregationEvent",
            "action": action,
            "parentID": self._tag_uris[parent],
            "childEPCs": self._uris(rows),
            "bizStep": step,
            **({"readPoint": self._place(location)} if location else {}),
            "rfinfer:confidence": min(row.confidence for row in rows),
        }

    def _uris(self, rows: Sequence[_Row | _Pass]) -> list[str]:
        return sorted(self._tag_uris[row.tag_id] for row in rows)


def _tag_uris(tag_ids: list[str], base_uri: str) -> dict[str, str]:
    """A distinct URI for each tag. Two tags can share a pure identity, which leaves out the filter value."""
    uris = {tag_id: tag_id for tag_id in tag_ids if _URI.fullmatch(tag_id)}
    taken = set(uris)
    for tag_id in sorted(set(tag_ids) - taken):
        uri = epc_uri(tag_id)
        if uri is None or uri in taken:
            is_hex = _HEX_ID.fullmatch(tag_id)
            uri = f"urn:epc:raw:{4 * len(tag_id)}.x{tag_id}" if is_hex else f"{base_uri}tag/{quote(tag_id, safe='')}"
        uris[tag_id] = uri
        taken.add(uri)
    return uris


def _rows(events: pa.Table) -> Iterator[_Row]:
    for batch in events.to_batches(_ROWS_AT_ONCE):
        texts = [batch[name].to_pylist() for name in ("tag_id", "location", "container")]
        confidences = batch["confidence"].fill_null(0).to_pylist()
        yield from map(_Row, batch["time"].cast(pa.int64()).to_pylist(), *texts, confidences)


def _passes(passes: pa.Table) -> Iterator[_Pass]:
    for batch in passes.to_batches(_ROWS_AT_ONCE):
        texts = [batch[name].to_pylist() for name in _Pass._fields[1:]]
        yield from map(_Pass, batch["time"].cast(pa.int64()).to_pylist(), *texts)


def _when(time_ms: int, zone: tzinfo) -> Event:
    time = _EPOCH + timedelta(milliseconds=time_ms)
    offset = f"{time.astimezone(zone):%z}"
    return {
        "eventTime": time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        "eventTimeZoneOffset": f"{offset[:3]}:{offset[3:5]}",
    }


def _event_id(site_name: str, time_ms: int, event: Event) -> str:
    """Made of what happened and not of how sure it is, so that a repository knows a replayed event for the same."""
    what = [event.get(key) for key in ("action", "bizStep", "readPoint", "parentID", "childEPCs", "epcList")]
    return uuid.uuid5(uuid.NAMESPACE_URL, json.dumps([DEFAULT_BASE_URI, site_name, time_ms, *what])).urn

"""Sends the state of departing objects to other sites: pushed where the next site is known, else when it asks.

State: a departure lives until a site has asked for it, and neither it nor a lookup longer than `KEEP_S`. A site
without peers keeps nothing.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, MutableMapping
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...connectors.kafka import signals
from ...connectors.kafka.topics import MAX_MESSAGE_BYTES
from ...inference import handoff
from ...inference.handoff import KEEP_S, Handoff
from ...inference.site import Site

# An object may be read at the next site this long before the last one concludes that it has left. A lookup that is
# older still was about an earlier visit.
_OVERLAP_MS = 900_000
_FORGET_EVERY_MS = 600_000
_LEFT, _ASKED = "left", "asked"


class Letter(NamedTuple):
    """A message for another site's `handoffs` or `lookups` topic."""

    site: str
    kind: str
    value: bytes


class Exchange:
    """All that must outlive a restart is in `state`, as `left/TIME/DIGEST` and `asked/TIME/DIGEST`."""

    def __init__(
        self, site: Site, peers: tuple[str, ...], routes: dict[str, str], state: MutableMapping[str, bytes]
    ) -> None:
        self._site, self._peers, self._routes, self._state = site, peers, routes, state
        self._tags: dict[str, list[str]] = {}
        self._forgotten_ms: dict[str, int] = {}
        self._entries: dict[str, set[str]] = defaultdict(set)
        for name, value in list(state.items()):
            left = name.startswith(_LEFT)
            self._index(name, handoff.decode(value).tag_ids().to_pylist() if left else _lookup(value).tag_ids)

    def leave(self, left: Handoff, time_ms: int) -> Iterator[Letter]:
        """Push what has a destination or has been asked for, and keep all of it for sites that ask later."""
        for addressed in handoff.address(left, self._site.next_site, self._routes):
            yield from _letters(addressed)
            if not self._peers:
                continue
            wanted = defaultdict(set)
            for name, tags in self._about(_ASKED, addressed.tag_ids().to_pylist()).items():
                lookup = _lookup(self._state[name])
                if lookup.site != addressed.destination and lookup.time_ms >= _time_of(addressed) - _OVERLAP_MS:
                    wanted[lookup.site].update(tags)
            for site in sorted(wanted):
                yield from _letters(replace(addressed.only(pa.array(sorted(wanted[site]))), destination=site))
            self._keep(addressed)
        self._forget_before(time_ms - KEEP_S * 1000)

    def look_up(self, lookup: signals.Lookup) -> Iterator[Letter]:
        """Send this site's own lookup to its peers, or answer one of theirs."""
        if lookup.site == self._site.name:
            yield from (Letter(peer, "lookups", lookup.encode()) for peer in self._peers)
            return
        for name, tags in sorted(self._about(_LEFT, lookup.tag_ids).items()):
            if lookup.time_ms < _time_in(name) - _OVERLAP_MS:
                continue
            kept = handoff.decode(self._state[name])
            if kept.destination != lookup.site:
                yield from _letters(replace(kept.only(pa.array(tags)), destination=lookup.site))
            others = sorted(set(self._tags[name]).difference(tags))
            self._forget(name)
            self._keep(kept.only(pa.array(others, pa.string())))
        # This site may be behind the one that asks, and an object's open matches follow its departure.
        self._put(_ASKED, lookup.time_ms, lookup.encode(), lookup.tag_ids)
        self._forget_before(lookup.time_ms - KEEP_S * 1000, only=_ASKED)
        yield Letter(lookup.site, "handoffs", signals.Answered(answered=lookup.lookup, site=self._site.name).encode())

    def _about(self, kind: str, tag_ids: list[str]) -> dict[str, list[str]]:
        found = defaultdict(list)
        for tag_id in tag_ids:
            for name in self._entries.get(tag_id, ()):
                if name.startswith(kind):
                    found[name].append(tag_id)
        return found

    def _keep(self, left: Handoff) -> None:
        for part in handoff.encode(left):
            self._put(_LEFT, _time_of(left), part, handoff.decode(part).tag_ids().to_pylist())

    def _put(self, kind: str, time_ms: int, value: bytes, tag_ids: list[str]) -> None:
        name = f"{kind}/{time_ms}/{hashlib.sha256(value).hexdigest()[:16]}"
        self._state[name] = value
        self._index(name, tag_ids)

    def _index(self, name: str, tag_ids: list[str]) -> None:
        self._tags[name] = tag_ids
        for tag_id in tag_ids:
            self._entries[tag_id].add(name)

    def _forget(self, name: str) -> None:
        del self._state[name]
        for tag_id in self._tags.pop(name):
            self._entries[tag_id].discard(name)
            if not self._entries[tag_id]:
                del self._entries[tag_id]

    def _forget_before(self, time_ms: int, only: str = "") -> None:
        if abs(time_ms - self._forgotten_ms.get(only, 0)) < _FORGET_EVERY_MS:
            return
        self._forgotten_ms[only] = time_ms
        for name in [name for name in self._tags if name.startswith(only) and _time_in(name) < time_ms]:
            self._forget(name)


def _letters(addressed: Handoff) -> Iterator[Letter]:
    if addressed.destination:
        for part in handoff.encode(addressed, max_bytes=MAX_MESSAGE_BYTES):
            yield Letter(addressed.destination, "handoffs", part)


def _lookup(value: bytes) -> signals.Lookup:
    return signals.Lookup.model_validate_json(value)


def _time_of(left: Handoff) -> int:
    return min(pc.min(table["time"]).value for table in (left.departures, left.matches) if len(table))


def _time_in(name: str) -> int:
    return int(name.split("/")[1])

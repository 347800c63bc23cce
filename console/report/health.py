"""The health of readers, from the notices about them."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ...inference.site import Reader, Site

# Each trouble, with the notices that begin and end it.
_TROUBLES = {
    "disconnected": ("connection_lost", "connection_made"),
    "down": ("reader_down", "reader_up"),
    "silent": ("reader_silent", "reader_heard"),
    "clock_wrong": ("clock_wrong", "clock_right"),
}
_TROUBLE_OF = {notice: trouble for trouble, notices in _TROUBLES.items() for notice in notices}
_OUTAGES = ("disconnected", "down")
HEALTH_NOTICES = (*_TROUBLE_OF, "sensor_silent", "sensor_back")


class Trouble(NamedTuple):
    trouble: str
    since_ms: int
    until_ms: int | None
    detail: str


class Health(NamedTuple):
    reader: Reader
    outages: list[Trouble]
    """In time order, also those that are over."""
    troubles: list[Trouble]
    """Those that are not over."""


def readers_of(site: Site, notices: pa.Table, heard: Iterable[str]) -> list[Health]:
    """Every reader that is listed, was heard, or had trouble. A reader's trouble is that of its antennas too."""
    spells = _spells(notices)
    readers = {reader.id: reader for reader in site.readers}
    readers |= {name: Reader(id=name) for name in heard if name not in readers}
    known = {*readers, *map(_without_antenna, readers), ""}
    readers |= {name: Reader(id=name) for name in spells if name not in known}
    found = []
    for name, reader in readers.items():
        own = [*spells.get(name, ()), *spells.get(_without_antenna(name), ())]
        own.sort(key=lambda spell: spell.since_ms)
        outages = [spell for spell in own if spell.trouble in _OUTAGES]
        found.append(Health(reader, outages, [spell for spell in own if spell.until_ms is None]))
    return found


def _without_antenna(reader_id: str) -> str:
    return reader_id.rpartition("/")[0]


def _spells(notices: pa.Table) -> dict[str, list[Trouble]]:
    notices = notices.filter(pc.is_in(notices["notice"], pa.array(list(_TROUBLE_OF))))
    columns = [notices["time"].cast(pa.int64()), notices["notice"], notices["subject"], notices["detail"]]
    spells: dict[str, list[Trouble]] = defaultdict(list)
    lasting: dict[tuple[str, str], int] = {}
    for time_ms, notice, subject, detail in zip(*(column.to_pylist() for column in columns), strict=True):
        trouble, own = _TROUBLE_OF[notice], spells[subject]
        if notice == _TROUBLES[trouble][0]:
            if lasting.setdefault((subject, trouble), len(own)) == len(own):
                own.append(Trouble(trouble, time_ms, None, detail))
        elif (index := lasting.pop((subject, trouble), None)) is not None:
            own[index] = own[index]._replace(until_ms=time_ms)
    return spells

"""Time zones, and local times around a change of the clocks."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError

OFFSET = r"(?:UTC|GMT)?\s*(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?"
# Clocks change on a quarter of an hour, so one look-up serves all the times within one.
_QUARTER_MS = 900_000
_EPOCH = datetime(1970, 1, 1)


def offset_of(match: re.Match[str]) -> timedelta:
    """The offset that `OFFSET` matched."""
    size = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
    return -size if match["sign"] == "-" else size


@cache
def zone_named(name: str) -> tzinfo:
    """The zone for an IANA name in any letter case, or for an offset like +01:00."""
    name = name.strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(OFFSET, name, re.IGNORECASE):
        return timezone(offset_of(match))
    for known in available_timezones():
        if known.casefold() == name.casefold():
            return ZoneInfo(known)
    raise InputError(f"unknown timezone {name!r}: give a name like Europe/Berlin, or an offset like +01:00")


def offsets_ms(local_ms: NDArray[np.int64], zone: tzinfo) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each local time's offset by the clocks before and after a change; the two are equal but in a changed hour."""
    quarters, quarter_of = np.unique(local_ms // _QUARTER_MS, return_inverse=True)
    starts = [_EPOCH + timedelta(milliseconds=quarter * _QUARTER_MS) for quarter in quarters.tolist()]
    before, after = (
        np.array([zone.utcoffset(start.replace(fold=fold)) for start in starts], "m8[ms]").astype(np.int64)
        for fold in (0, 1)
    )
    return before[quarter_of], after[quarter_of]

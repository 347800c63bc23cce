"""Time zones, and local times around a change of the clocks."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError

OFFSET = r"(?:UTC|GMT)?\s*(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?"
# Only abbreviations with one meaning: CST, IST and BST each have several.
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2}
ZONE_HOURS |= {"eest": 3, "jst": 9, "kst": 9, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7}
ZONE_HOURS |= {"pst": -8, "aest": 10, "aedt": 11}
_STATED_OFFSET = re.compile(rf"(?:utc|gmt|[(\[,]|\s(?=[+-]\d\d:?\d\d)){OFFSET}(?!\d)", re.IGNORECASE)
_UNSIGNED_OFFSET = re.compile(r"(?:utc|gmt)[\W_]*[01]?\d(?:[\W_]?(?:00|30|45))?(?!\d)", re.IGNORECASE)
_STATED_NAME = re.compile(
    r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US)/[\w/-]+"
    r"|(?:[A-Z][a-z]+ )+(?:Standard|Daylight|Summer) Time"
    r"|(?<=[(\[])(?:[A-Z]{1,2}[SD]T|[CEWMPHSI][A-Z]?T|MES?Z)(?:/[A-Z]{3,4})?(?=[)\]])"
    rf"|(?<=[ _])(?i:{'|'.join(name for name in ZONE_HOURS if len(name) > 1)}|[bci]st)$"
)
# Clocks change on a quarter of an hour, so one look-up serves all the times within one.
_QUARTER_MS = 900_000
_EPOCH = datetime(1970, 1, 1)
# Any year does in which the zones had today's abbreviations.
_YEAR_OF_NAMES = 2025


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


def zone_stated(heading: str, site_zone: tzinfo) -> tzinfo | None:
    """The zone that a heading names, if any. Raises LookupError if that cannot be told."""
    if offset := _STATED_OFFSET.search(heading.replace("\u2212", "-")):
        return timezone(offset_of(offset))
    if (unsigned := _UNSIGNED_OFFSET.search(heading)) and re.search("[1-9]", unsigned[0]):
        raise LookupError(unsigned[0])  # A program that makes names of headings dropped the offset's sign.
    if re.search("utc|gmt", heading, re.IGNORECASE):
        return UTC
    if not (named := _STATED_NAME.search(heading)):
        return None
    if named[0] in available_timezones() and "/" in named[0]:
        return ZoneInfo(named[0])
    short = "".join(word[0] for word in named[0].split()) if " " in named[0] else named[0]
    for month in (1, 7):
        moment = datetime(_YEAR_OF_NAMES, month, 1, tzinfo=site_zone)
        if moment.tzname() in short.upper().split("/"):
            return site_zone if "/" in short else timezone(moment.utcoffset() or timedelta())
    if named[0].lower() in ZONE_HOURS:
        return timezone(timedelta(hours=ZONE_HOURS[named[0].lower()]))
    if site_zone is UTC:
        raise LookupError(named[0])
    return site_zone


def offsets_ms(local_ms: NDArray[np.int64], zone: tzinfo) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each local time's offset by the clocks before and after a change; the two are equal but in a changed hour."""
    quarters, quarter_of = np.unique(local_ms // _QUARTER_MS, return_inverse=True)
    starts = [_EPOCH + timedelta(milliseconds=quarter * _QUARTER_MS) for quarter in quarters.tolist()]
    before, after = (
        np.array([zone.utcoffset(start.replace(fold=fold)) for start in starts], "m8[ms]").astype(np.int64)
        for fold in (0, 1)
    )
    return before[quarter_of], after[quarter_of]

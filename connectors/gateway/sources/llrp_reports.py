"""The reads in LLRP's RO_ACCESS_REPORT messages.

llrpkit decodes all other messages. It makes an object of every field, which is several times too slow for reads.
"""

import struct

from llrpkit import IMPINJ_PEN, MESSAGE_HEADER_LEN

from ..items import TagRead

# A parameter is a type with its top bit set and a value of fixed size (TV), or else a type, a length and a value.
_TV = 0x80
_TV_BYTES = {1: 2, 2: 8, 3: 8, 4: 8, 5: 8, 6: 1, 7: 2, 8: 2, 9: 4, 10: 2, 11: 2, 12: 2, 13: 12, 14: 2, 15: 2, 16: 4}
_TV_BYTES |= {17: 2, 18: 4, 19: 2, 20: 2}
_ANTENNA, _FIRST_UTC, _FIRST_UPTIME, _LAST_UTC, _LAST_UPTIME, _RSSI, _EPC_96 = 1, 2, 3, 4, 5, 6, 13
_TAG_REPORT, _EPC_DATA, _CUSTOM = 240, 241, 1023
_IMPINJ_RSSI = struct.pack(">II", IMPINJ_PEN, 57)
_HEADER = struct.Struct(">HH")
_TYPE_BITS = 0x3FF
_LATEST_MS = 1 << 47
# More than a quartz clock drifts.
_DRIFT = 2e-4


class Uptime:
    """Gives a time to the reads of a reader without a clock. The message that took least long tells when it booted."""

    def __init__(self) -> None:
        self._booted_ms, self._at_ms = float("inf"), 0

    def time_ms(self, uptime_ms: int, now_ms: int) -> int:
        self._booted_ms = min(self._booted_ms + max(now_ms - self._at_ms, 0) * _DRIFT, now_ms - uptime_ms)
        self._at_ms = now_ms
        return round(self._booted_ms + uptime_ms)


def reads_in(message: bytes, uptime: Uptime, now_ms: int) -> list[TagRead]:
    """Raises `ValueError` if the message is damaged. A read without any time gets `now_ms`."""
    reads, at = [], MESSAGE_HEADER_LEN
    try:
        while at < len(message):
            kind, end = _extent(message, at, len(message))
            if kind == _TAG_REPORT:
                reads.append(_read(message, at + _HEADER.size, end, uptime, now_ms))
            at = end
    except (struct.error, KeyError):
        raise ValueError("a parameter is unknown or cut short") from None
    return reads


def _extent(message: bytes, at: int, limit: int) -> tuple[int, int]:
    kind, length = _HEADER.unpack_from(message, at)
    if length < _HEADER.size or at + length > limit:
        raise ValueError("a parameter has an impossible length")
    return kind & _TYPE_BITS, at + length


def _read(message: bytes, at: int, end: int, uptime: Uptime, now_ms: int) -> TagRead:
    values: dict[int, bytes] = {}
    rssi: float | None = None
    while at < end:
        if message[at] & _TV:
            kind, start = message[at] ^ _TV, at + 1
            at = start + _TV_BYTES[kind]
            values[kind] = message[start:at]
            continue
        start = at + _HEADER.size
        kind, at = _extent(message, at, end)
        if kind == _EPC_DATA:
            bits = int.from_bytes(message[start : start + 2])
            values[_EPC_96] = message[start + 2 : min(start + 2 + (bits + 7) // 8, at)]
        elif kind == _CUSTOM and message.startswith(_IMPINJ_RSSI, start, at):
            rssi = int.from_bytes(message[at - 2 : at], signed=True) / 100
    if at > end:
        raise ValueError("a parameter runs over the end of its report")
    if rssi is None and _RSSI in values:
        rssi = int.from_bytes(values[_RSSI], signed=True)
    if stamp := values.get(_FIRST_UTC) or values.get(_LAST_UTC):
        time_ms = min(int.from_bytes(stamp) // 1000, _LATEST_MS)
    elif stamp := values.get(_FIRST_UPTIME) or values.get(_LAST_UPTIME):
        time_ms = uptime.time_ms(int.from_bytes(stamp) // 1000, now_ms)
    else:
        time_ms = now_ms
    antenna = int.from_bytes(values.get(_ANTENNA, b"")) or None
    return TagRead(time_ms, values.get(_EPC_96, b"").hex().upper(), antenna, rssi)

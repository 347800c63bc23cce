"""One object's state in the few bytes of its own tag's user memory. docs/sites.md describes the format."""

import io
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from os.path import commonprefix
from typing import Any

import pyarrow as pa

from ..tables import DEPARTURES
from .columns import deflate, inflate, require, text
from .content import END_OF_TIME_MS, MATCHES, BadHandoff, Handoff
from .merging import merge

VERSION = 1
# The largest tag memory that the paper knows of.
MAX_BYTES = 64 << 10
_MAX_STATE_BYTES = 1 << 20
_MAGIC = b"\xd2\xf1"
_CHECKSUM_BYTES = 4
# Tags are written in 16-bit words.
_WORD_BYTES = 2

USER_MEMORY = pa.schema({"tag_id": pa.string(), "user_memory": pa.binary(), "complete": pa.bool_()})


def to_user_memory(handoff: Handoff, capacity_bytes: int) -> pa.Table:
    """What to write on each object's tag at its last departure.

    Where not all fits, the least likely containers are left out first, then the longest matches, and `complete` is
    false. If not even the likeliest container fits, the memory is empty.
    """
    merged = merge([handoff])
    matches: dict[tuple[str, int], list[tuple[str, bytes]]] = defaultdict(list)
    for match in _rows(merged.matches):
        if match["state"]:
            matches[match["tag_id"], match["time"]].append((match["query"], match["state"]))
    rows = []
    for tag_id, departure in sorted({row["tag_id"]: row for row in _rows(merged.departures)}.items()):
        forms = enumerate(_shorter_and_shorter(departure, matches[tag_id, departure["time"]]))
        fitting = ((cuts, form) for cuts, form in forms if len(form) <= min(capacity_bytes, MAX_BYTES))
        cuts, memory = next(fitting, (None, b""))
        rows.append({"tag_id": tag_id, "user_memory": memory, "complete": cuts == 0})
    return pa.Table.from_pylist(rows, USER_MEMORY)


def from_user_memory(tag_id: str, memory: bytes) -> Handoff | None:
    """The state in a tag's memory, or None if that holds someone else's data. Unused words may follow it."""
    if not memory.startswith(_MAGIC):
        return None
    if len(memory) > MAX_BYTES:
        raise BadHandoff(f"oversized: more than {MAX_BYTES >> 10} KiB")
    frame = _Fields(memory[len(_MAGIC) :])
    version = frame.number()
    if version > VERSION:
        raise BadHandoff(f"newer version: format {version}, and this release reads up to {VERSION}; upgrade rfinfer")
    body = frame.blob()
    matching = version > 0 and frame.exactly(_CHECKSUM_BYTES) == _checksum(tag_id, body)
    require(matching, "the checksum does not match, or the memory was written for another tag")
    return _read(tag_id, _Fields(body))


def _rows(table: pa.Table) -> list[dict[str, Any]]:
    return table.set_column(0, "time", table["time"].cast(pa.int64())).to_pylist()


def _shorter_and_shorter(departure: dict[str, Any], matches: list[tuple[str, bytes]]) -> Iterator[bytes]:
    candidates = list(zip(departure["candidates"], departure["weights"], strict=True))
    fields = sorted((_blob(query.encode()) + _blob(deflate(state)) for query, state in matches), key=len)
    for match_count in range(len(fields), -1, -1):
        for count in range(len(candidates), 0, -1) or [0]:
            body = _write(departure, candidates[:count]) + b"".join(fields[:match_count])
            memory = _MAGIC + _number(VERSION) + _blob(body) + _checksum(departure["tag_id"], body)
            yield memory + bytes(len(memory) % _WORD_BYTES)


def _write(departure: dict[str, Any], candidates: list[tuple[str, int]]) -> bytes:
    body = _number(departure["time"]) + _number(2 * len(candidates) + departure["through_exit"])
    previous = departure["tag_id"]
    for name, weight in candidates:
        # Ids of one company start alike, so each is stored as what it adds to the one before.
        shared = len(commonprefix([previous, name])) // 2 * 2  # noqa: RUF071 (these are no paths)
        is_hex = bool(re.fullmatch("([0-9A-F]{2})*", name[shared:]))
        rest = bytes.fromhex(name[shared:]) if is_hex else name[shared:].encode()
        body += _number(-weight) + _number(shared + is_hex) + _blob(rest)
        previous = name or previous
    return body


def _read(tag_id: str, body: "_Fields") -> Handoff:
    time_ms = body.number()
    require(time_ms < END_OF_TIME_MS, "a value is out of range")
    count, through_exit = divmod(body.number(), 2)
    candidates, weights, previous, room_bytes = [], [], tag_id, _MAX_STATE_BYTES
    for _ in range(count):
        weights.append(-body.number())
        pairs, is_hex = divmod(body.number(), 2)
        candidates.append(previous[: 2 * pairs] + (body.blob().hex().upper() if is_hex else text(body.blob())))
        previous = candidates[-1] or previous
        room_bytes -= len(candidates[-1])
        require(weights[-1] >= -128 and room_bytes >= 0, "a value is out of range")
    matches = []
    while body.tell() < body.size:
        query, state = text(body.blob()), inflate(body.blob(), room_bytes)[0]
        room_bytes -= len(state)
        matches.append({"time": time_ms, "tag_id": tag_id, "query": query, "state": state})
    departure = pa.table([[time_ms], [tag_id], [candidates], [weights], [bool(through_exit)]], schema=DEPARTURES)
    return Handoff("", departure, pa.Table.from_pylist(matches, MATCHES))


def _checksum(tag_id: str, body: bytes) -> bytes:
    return zlib.crc32(tag_id.encode() + body).to_bytes(_CHECKSUM_BYTES, "little")


def _number(value: int) -> bytes:
    """Seven bits to a byte, lowest first, with the top bit set on all but the last."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _number(value >> 7)


def _blob(data: bytes) -> bytes:
    return _number(len(data)) + data


class _Fields(io.BytesIO):
    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.size = len(data)

    def exactly(self, count: int) -> bytes:
        if count > self.size - self.tell():
            raise BadHandoff("cut short: have the reader read more words of user memory")
        return self.read(count)

    def number(self) -> int:
        value = 0
        for shift in range(0, 64, 7):
            (byte,) = self.exactly(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise BadHandoff("damaged: a number does not end")

    def blob(self) -> bytes:
        return self.exactly(self.number())

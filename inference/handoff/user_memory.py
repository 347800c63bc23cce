"""One object's state in the few bytes of its own tag's user memory. docs/sites.md describes the format."""

import re
import zlib
from collections import defaultdict
from collections.abc import Callable
from os.path import commonprefix
from typing import Any

import pyarrow as pa

from ..tables import DEPARTURES
from .columns import compress, decompress, require, text
from .content import END_OF_TIME_MS, MATCHES, BadHandoff, Handoff
from .fields import FieldReader, blob, number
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


def to_user_memory(handoff: Handoff, capacity_bytes: int, rank: Callable[[bytes], int] = len) -> pa.Table:
    """What to write on each object's tag at its last departure.

    Where not all fits, the least likely containers are left out first, then the matches whose states have the
    highest `rank`, and `complete` is false. If not even the likeliest container fits, the memory is empty.
    """
    merged = merge([handoff])
    matches: dict[tuple[str, int], list[bytes]] = defaultdict(list)
    still_open = (match for match in _rows(merged.matches) if match["state"])
    for match in sorted(still_open, key=lambda match: (rank(match["state"]), match["query"])):
        matches[match["tag_id"], match["time"]].append(blob(match["query"].encode()) + blob(compress(match["state"])))
    rows = []
    for tag_id, departure in sorted({row["tag_id"]: row for row in _rows(merged.departures)}.items()):
        memory, complete = _fitted(departure, matches[tag_id, departure["time"]], min(capacity_bytes, MAX_BYTES))
        rows.append({"tag_id": tag_id, "user_memory": memory, "complete": complete})
    return pa.Table.from_pylist(rows, USER_MEMORY)


def from_user_memory(tag_id: str, memory: bytes) -> Handoff | None:
    """The state in a tag's memory, or None if that holds someone else's data. Unused words may follow it."""
    if not memory.startswith(_MAGIC):
        return None
    if len(memory) > MAX_BYTES:
        raise BadHandoff(f"oversized: more than {MAX_BYTES >> 10} KiB")
    frame = FieldReader(memory[len(_MAGIC) :], "cut short: have the reader read more words of user memory")
    version = frame.number()
    if version > VERSION:
        raise BadHandoff(f"newer version: format {version}, and this release reads up to {VERSION}; upgrade rfinfer")
    body = frame.blob()
    matching = version > 0 and frame.exactly(_CHECKSUM_BYTES) == _checksum(tag_id, body)
    require(matching, "the checksum does not match, or the memory was written for another tag")
    return _read(tag_id, FieldReader(body))


def _rows(table: pa.Table) -> list[dict[str, Any]]:
    return table.set_column(0, "time", table["time"].cast(pa.int64())).to_pylist()


def _fitted(departure: dict[str, Any], matches: list[bytes], capacity_bytes: int) -> tuple[bytes, bool]:
    """The memory, and whether it holds everything."""
    candidates = list(zip(departure["candidates"], departure["weights"], strict=True))

    def memory(count: int, kept: list[bytes]) -> bytes:
        body = _write(departure, candidates[:count]) + b"".join(kept)
        framed = _MAGIC + number(VERSION) + blob(body) + _checksum(departure["tag_id"], body)
        return framed + bytes(len(framed) % _WORD_BYTES)

    kept: list[bytes] = []
    for match in matches:
        if len(memory(1, [*kept, match])) <= capacity_bytes:
            kept.append(match)
    for count in range(len(candidates), 0, -1) or [0]:
        if len(written := memory(count, kept)) <= capacity_bytes:
            return written, count == len(candidates) and kept == matches
    return b"", False


def _write(departure: dict[str, Any], candidates: list[tuple[str, int]]) -> bytes:
    body = number(departure["time"]) + number(2 * len(candidates) + departure["through_exit"])
    previous = departure["tag_id"]
    for name, weight in candidates:
        # Ids of one company start alike, so each is stored as what it adds to the one before.
        shared = len(commonprefix([previous, name])) // 2 * 2  # noqa: RUF071 (these are no paths)
        is_hex = bool(re.fullmatch("([0-9A-F]{2})*", name[shared:]))
        rest = bytes.fromhex(name[shared:]) if is_hex else name[shared:].encode()
        body += number(-weight) + number(shared + is_hex) + blob(rest)
        previous = name or previous
    return body


def _read(tag_id: str, body: FieldReader) -> Handoff:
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
    while body.left_bytes:
        query, state = text(body.blob()), decompress(body.blob(), room_bytes)[0]
        room_bytes -= len(state)
        matches.append({"time": time_ms, "tag_id": tag_id, "query": query, "state": state})
    departure = pa.table([[time_ms], [tag_id], [candidates], [weights], [bool(through_exit)]], schema=DEPARTURES)
    return Handoff("", departure, pa.Table.from_pylist(matches, MATCHES))


def _checksum(tag_id: str, body: bytes) -> bytes:
    return zlib.crc32(tag_id.encode() + body).to_bytes(_CHECKSUM_BYTES, "little")

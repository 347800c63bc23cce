"""`rounds.zst`: the frames that a site's queries were fed, kept so that others can be asked later.

    zstd( b"RFIR" | version: u16 | for each frame: length: u64 | frame )

The first frame holds the site's routes. A frame with the table `present_gone` has in `present` only the rows that
differ from the previous list, since most objects stay as they are. After a frame with the table `asleep`, the rounds up
to the next frame were left out, since nothing happened in them.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ..frames import Frame, FrameError, decode, edited, encode

ROUNDS = "rounds.zst"
VERSION = 1
ASLEEP = "asleep"
STILL_PRESENT = {"present_gone": pa.table({"tag_ids": pa.array([[]], pa.list_(pa.string()))})}
"""The tables of a frame whose list of what is present is the same as the last."""

_MAGIC = b"RFIR"
_HEAD, _LENGTH = struct.Struct("<4sH"), struct.Struct("<Q")
_PIECE_BYTES = 1 << 24
_NOT_FOR_QUERIES = ("evidence", "late", "learned", "notices", "stock", "work")


def write_rounds(file: Path, routes: pa.Table | None, frames: Iterable[bytes]) -> None:
    """The encoded frames come in order, and have been through one `Thinner`."""
    with file.open("wb") as raw, pa.CompressedOutputStream(raw, "zstd") as out:

        def write(data: bytes) -> None:
            out.write(_LENGTH.pack(len(data)))
            out.write(data)

        out.write(_HEAD.pack(_MAGIC, VERSION))
        write(encode(Frame("", 0, {} if routes is None else {"routes": routes})))
        for frame in frames:
            write(edited(frame, drop=_NOT_FOR_QUERIES))


def read_rounds(file: Path) -> Iterator[Frame]:
    """The frame with the routes, and then the rounds, still thin."""
    try:
        with file.open("rb") as raw, pa.CompressedInputStream(raw, "zstd") as stream:
            magic, version = _HEAD.unpack(stream.read(_HEAD.size))
            if magic == _MAGIC and version > VERSION:
                raise InputError("was written by a newer rfinfer; upgrade to read it", file)
            while prefix := stream.read(_LENGTH.size):
                # In pieces, so that a damaged length allocates nothing.
                left, pieces = _LENGTH.unpack(prefix)[0], []
                while left and (piece := stream.read(min(left, _PIECE_BYTES))):
                    pieces.append(piece)
                    left -= len(piece)
                yield decode(b"".join(pieces))
    except (OSError, struct.error, FrameError, pa.ArrowException) as error:
        raise InputError("not as `rfinfer run` wrote it; run the site again", file) from error


def is_heartbeat(until_s: int, heartbeat_s: int | None, round_s: int, *, final: bool = False) -> bool:
    """Whether the round that ends then lists what is present."""
    return heartbeat_s is not None and (final or until_s % heartbeat_s < round_s)


def with_quiet_rounds(frames: Iterable[Frame], round_s: int, heartbeat_s: int) -> Iterator[Frame]:
    """Thin frames, with those that the job would have had if a query had kept it awake."""
    asleep: Frame | None = None
    for frame in frames:
        for time_ms in range(asleep.time_ms + round_s * 1000, frame.time_ms, round_s * 1000) if asleep else ():
            is_listed = is_heartbeat(time_ms // 1000, heartbeat_s, round_s)
            yield Frame(frame.site, time_ms, STILL_PRESENT if is_listed else {})
        asleep = frame if ASLEEP in frame.tables else None
        yield frame


class Thinner:
    """Takes out of `present` what the previous frame with that table has said. Its `time` means nothing to queries."""

    def __init__(self) -> None:
        self._last: pa.Table | None = None

    def thin(self, frame: Frame) -> Frame:
        if (now := frame.tables.get("present")) is None:
            return frame
        before, self._last = self._last, now
        if before is None:
            return frame
        names = [name for name in now.column_names if name != "time"]
        if before.select(names).equals(now.select(names)):
            return replace(frame, tables=frame.tables | {"present": now[:0]} | STILL_PRESENT)
        gone = before["tag_id"][:0]
        if not before["tag_id"].equals(now["tag_id"]):
            rows = pc.index_in(now["tag_id"], value_set=before["tag_id"].combine_chunks())
            is_gone = np.ones(len(before), np.bool_)
            is_gone[rows.drop_null().to_numpy()] = False
            gone, before = before["tag_id"].filter(is_gone), before.take(rows)
        differing = [name for name in names if not before[name].equals(now[name])]
        same = reduce(pc.and_, (_same(before[name], now[name]) for name in differing or ["tag_id"]))
        news = {"present": now.filter(pc.invert(same)), "present_gone": pa.table({"tag_ids": [gone.to_pylist()]})}
        return replace(frame, tables=frame.tables | news)

    def fill(self, frame: Frame) -> Frame:
        """Undo `thin`."""
        tables = dict(frame.tables)
        if (gone := tables.pop("present_gone", None)) is not None and (before := self._last) is not None:
            changed = tables.get("present", before[:0])
            outdated = [pc.list_flatten(gone["tag_ids"]).cast(pa.string()), changed["tag_id"]]
            kept = before.filter(pc.invert(pc.or_(*(_among(before["tag_id"], ids) for ids in outdated))))
            tables["present"] = pa.concat_tables([kept, changed]).sort_by("tag_id")
        self._last = tables.get("present", self._last)
        return replace(frame, tables=tables)


def _among(values: pa.ChunkedArray, others: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.is_in(values, value_set=others.combine_chunks())


def _same(one: pa.ChunkedArray, other: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.coalesce(pc.equal(one, other), pc.and_(one.is_null(), other.is_null()))

"""Frames in a scratch folder, to which a job appends them. Each writer has a file of its own.

A file is a row of records: `time_ms: i64 | key: 8 bytes | length: u64 | frame`. A recovery repeats frames, so of
those with the same time and key the one that was written last counts.
"""

import secrets
import struct
import time
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

_RECORD = struct.Struct("<q8sQ")


class FrameLog:
    """One writer."""

    def __init__(self, folder: Path, kind: str) -> None:
        self._file = (folder / f"{time.monotonic_ns():020}-{secrets.token_hex(4)}.{kind}").open("xb")

    def append(self, time_ms: int, data: bytes, key: bytes = b"") -> None:
        self._file.writelines([_RECORD.pack(time_ms, key, len(data)), data])
        self._file.flush()

    def close(self) -> None:
        self._file.close()


def logged_frames(folder: Path, kind: str = "*") -> Iterator[bytes]:
    """In the order of their times. A frame whose writer was killed in the middle of it is left out."""
    places = {}
    for path in sorted(folder.glob(f"*-*.{kind}")):
        with path.open("rb") as file:
            size = path.stat().st_size
            while len(record := file.read(_RECORD.size)) == _RECORD.size:
                time_ms, key, length = _RECORD.unpack(record)
                if (end := file.seek(length, 1)) <= size:
                    places[time_ms, key] = path, end - length, length
    for path, frames in groupby((places[key] for key in sorted(places)), itemgetter(0)):
        with path.open("rb") as file:
            for _, start, length in frames:
                file.seek(start)
                yield file.read(length)

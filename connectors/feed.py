"""A recording as a numbered sequence of frames in a scratch folder, which the replay's source counts through."""

import os
import struct
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from ..inference.method import round_end_s
from .frames import Frame, encode, end_of_input, has_times
from .input import Recording

# Reads stay where the parser spooled them, and are named by their span of time. Other frames are spans of a file.
_ENTRY = np.dtype([("time_ms", np.int64), ("is_reads", np.bool_), ("start", np.int64), ("end", np.int64)])
_POSITION = struct.Struct("<q")
# Flink copies a frame several times, and small copies reuse their memory. But each frame names its tags anew.
_LEAST_FRAME_READS, _MOST_FRAME_READS, _FRAME_READS_PER_TAG = 2_000_000, 8_000_000, 4
# The tracker stores its state once for each step of the watermark, which costs more than a small round does.
_STEP_READS, _STEP_FRAMES = 1_000_000, 100
_FOR_QUERIES = ("sensors", "query_state", "announced")
_PREPARED_BYTES, _PREPARED_FRAMES = 1 << 30, 100


class Feed:
    """Opens in any process. Frames are in order of their times, the last of which is that of the last read."""

    def __init__(self, folder: Path, site_name: str) -> None:
        self._folder, self._site_name = folder, site_name
        self._entries = np.load(folder / "entries.npy")
        self._watermarks_ms = np.load(folder / "watermarks.npy")
        self._recording: Recording | None = None
        self._mapped_reads = 0
        self._prepared_bytes: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def time_ms(self, number: int) -> int:
        return int(self._entries["time_ms"][min(number, len(self) - 1)])

    def watermark_ms(self, number: int) -> int:
        """The time that Flink is told with the frame. It stands still over runs of small frames, but for the last."""
        return int(self._watermarks_ms[number]) if number < len(self) - 1 else self.time_ms(number)

    def frame(self, number: int) -> bytes:
        _, is_reads, start, end = self._entries[number].tolist()
        if is_reads:
            try:
                return self._prepared(number).read_bytes()
            except FileNotFoundError:
                return encode(Frame(self._site_name, start, {"reads": self._reads(start, end)}))
        with (self._folder / "frames").open("rb") as frames:
            frames.seek(start)
            return frames.read(end - start)

    def prepare(self) -> bool:
        """Encode one more frame ahead of the job, if there is room. Returns whether it did.

        The job takes no frame while a round is being inferred, so another process can do this meanwhile.
        """
        taken = self.position
        for done in [number for number in self._prepared_bytes if number < taken]:
            self._prepared(done).unlink()
            del self._prepared_bytes[done]
        # The job may be about to encode the very next one itself.
        first = max(self._prepared_bytes, default=taken + (taken >= 0)) + 1
        number = next((number for number in range(first, len(self)) if self._entries["is_reads"][number]), None)
        sizes = self._prepared_bytes.values()
        if number is None or sum(sizes) >= _PREPARED_BYTES or len(sizes) >= _PREPARED_FRAMES:
            return False
        self._prepared_bytes[number] = (self._folder / "preparing").write_bytes(self.frame(number))
        (self._folder / "preparing").replace(self._prepared(number))
        return True

    def _prepared(self, number: int) -> Path:
        return self._folder / f"frame-{number}"

    def _reads(self, start_ms: int, end_ms: int) -> pa.Table:
        # The recording is a mapped file. Opening it anew lets go of the pages that are done with.
        if self._recording is None or self._mapped_reads > _MOST_FRAME_READS:
            self._recording, self._mapped_reads = Recording(self._folder / "reads"), 0
        reads = self._recording.between(start_ms, end_ms)
        self._mapped_reads += len(reads)
        return reads

    @property
    def position(self) -> int:
        """How many frames the job has taken, or -1 before it runs."""
        return _POSITION.unpack((self._folder / "position").read_bytes())[0]

    @position.setter
    def position(self, taken: int) -> None:
        descriptor = os.open(self._folder / "position", os.O_WRONLY | os.O_CREAT)
        try:
            os.write(descriptor, _POSITION.pack(taken))
        finally:
            os.close(descriptor)


def write_feed(
    folder: Path, site_name: str, round_s: int, tables: Mapping[str, pa.Table], last_ms: int, *, final: bool
) -> Feed:
    """Merge the recording in `folder / "reads"` with the other input tables.

    `last_ms` is the site's last read, which an earlier run may have had. Unless the input is `final`, later rows are
    sent too, to wait in the savepoint.
    """
    recording = Recording(folder / "reads")
    first_ms = recording.first_ms
    frames = _by_round(site_name, round_s, tables, first_ms)
    if final:
        frames = [frame for frame in frames if frame.time_ms < round_end_s(last_ms, round_s) * 1000]
    elif (closing_ms := (round_end_s(last_ms, round_s) - round_s) * 1000 - 1) >= first_ms:
        # There will be no final round to say what was learned, so the last one that closes is asked.
        frames.append(Frame(site_name, closing_ms, {"learn": pa.table({"asked": [True]})}))
    frame_reads = min(max(_FRAME_READS_PER_TAG * recording.tag_count, _LEAST_FRAME_READS), _MOST_FRAME_READS)
    entries = [(max(start, first_ms), True, start, end) for start, end in recording.spans(frame_reads, round_s)]
    frames.append(end_of_input(site_name, last_ms) if final else Frame(site_name, last_ms))
    return _write(folder, site_name, frames, entries, last_ms, recording)


def write_frames(folder: Path, site_name: str, frames: Iterable[Frame]) -> Feed:
    """A feed of these frames alone."""
    return _write(folder, site_name, frames, [], np.iinfo(np.int64).max)


def _write(
    folder: Path,
    site_name: str,
    frames: Iterable[Frame],
    entries: list[tuple[int, bool, int, int]],
    last_ms: int,
    recording: Recording | None = None,
) -> Feed:
    with (folder / "frames").open("wb") as file:
        for frame in frames:
            start = file.tell()
            file.write(encode(frame))
            entries.append((min(frame.time_ms, last_ms), False, start, file.tell()))
    np.save(folder / "entries.npy", ordered := np.sort(np.array(entries, _ENTRY)))
    np.save(folder / "watermarks.npy", _in_steps(ordered["time_ms"], recording) if recording else ordered["time_ms"])
    feed = Feed(folder, site_name)
    feed.position = -1
    return feed


def _in_steps(times_ms: np.ndarray, recording: Recording) -> np.ndarray:
    """For each frame the time of the first of its step."""
    steps = recording.count_before(times_ms) // _STEP_READS + np.arange(len(times_ms)) // _STEP_FRAMES
    return np.asarray(times_ms[np.searchsorted(steps, steps)])


def _by_round(site_name: str, round_s: int, tables: Mapping[str, pa.Table], first_ms: int) -> list[Frame]:
    round_ms = round_s * 1000
    rounds: dict[int, dict[str, pa.Table]] = defaultdict(dict)
    timed = {name: table for name, table in tables.items() if len(table) and has_times(table)}
    for name, table in timed.items():
        table = table.sort_by("time")
        time_ms = table["time"].cast(pa.int64()).to_numpy()
        # Inference starts with the first read, and takes then what came before. Queries need theirs in its time.
        due_ms = time_ms if name in _FOR_QUERIES else np.maximum(time_ms, first_ms)
        starts_ms, rows, counts = np.unique(due_ms // round_ms * round_ms, return_index=True, return_counts=True)
        for start_ms, row, count in zip(starts_ms.tolist(), rows, counts, strict=True):
            rounds[start_ms][name] = table.slice(row, count)
    rounds[min([first_ms // round_ms * round_ms, *rounds])].update(
        {name: table for name, table in tables.items() if name not in timed}
    )
    return [Frame(site_name, start_ms, found) for start_ms, found in rounds.items()]

"""A site's emulated readers together, and the replay of its reads through them."""

import itertools
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import pyarrow as pa

from ...errors import InputError
from .json_readers import MqttReader, PostingReader, StreamReader
from .llrp import LlrpReader
from .reader import EmulatedReader, Read

WAYS = ("llrp", "r700", "post", "mqtt")

_STEP_S = 0.1


class Fleet:
    """Reads are tables like `READS`. For LLRP and the stream, tags must be hexadecimal and antennas numbers."""

    def __init__(self, readers: Mapping[str, EmulatedReader]) -> None:
        self.readers = readers

    @property
    def flags(self) -> list[str]:
        """For `rfinfer gateway`."""
        return [flag for reader in self.readers.values() for flag in reader.flags]

    def post_to(self, url: str) -> None:
        """Tell the readers that post where the gateway is."""
        for reader in self.readers.values():
            if isinstance(reader, PostingReader):
                reader.url = url

    def encode(self, reads: pa.Table, shift_ms: int = 0) -> dict[str, list[bytes]]:
        """The messages of each reader."""
        return {name: self.readers[name].encode(some) for name, some in self.split(reads, shift_ms).items()}

    def split(self, reads: pa.Table, shift_ms: int = 0) -> dict[str, list[Read]]:
        """The reads of each reader."""
        columns = [reads[name].cast(pa.string()).to_pylist() for name in ("tag_id", "reader_id")]
        rows = zip((_times_ms(reads) + shift_ms).tolist(), *columns, reads["rssi"].to_pylist(), strict=True)
        by_reader: dict[str, list[Read]] = {}
        for time_ms, tag_id, reader_id, rssi in rows:
            name, antenna = _split(reader_id)
            by_reader.setdefault(name, []).append(Read(time_ms, tag_id, antenna, rssi))
        return by_reader

    def send(self, reads: pa.Table, shift_ms: int = 0) -> None:
        """Returns at once. Each reader keeps its reads until it can deliver them."""
        for name, messages in self.encode(reads, shift_ms).items():
            self.readers[name].push(messages)

    def play(self, reads: pa.Table, stop: threading.Event | None = None, shift_ms: int | None = None) -> None:
        """Send reads that are in time order, each when its time comes, until the last or until `stop` is set.

        Their times are moved by `shift_ms`, by default so that the first read is now.
        """
        stop, times_ms, sent = stop or threading.Event(), _times_ms(reads), 0
        if shift_ms is None and len(reads):
            shift_ms = round(time.time() * 1000 - times_ms[0])
        while shift_ms is not None and sent < len(reads) and not stop.wait(_STEP_S):
            due = int(np.searchsorted(times_ms, time.time() * 1000 - shift_ms, "right"))
            self.send(reads[sent:due], shift_ms)
            sent = due

    @property
    def is_done(self) -> bool:
        """Whether every reader has handed on all that it was given."""
        return all(reader.is_done for reader in self.readers.values())


@contextmanager
def emulate(
    reader_ids: Iterable[str], mqtt: tuple[str, int] | None = None, ways: Mapping[str, str] | None = None
) -> Iterator[Fleet]:
    """One reader for all the antennas of each, which takes the way that `ways` gives it, or else the next in turn.

    `mqtt` is the host and port of a broker. Without one, that way is left out.
    """
    turns, readers = itertools.cycle(WAYS if mqtt else WAYS[:-1]), {}
    with ExitStack() as stack:
        for name in dict.fromkeys(_split(reader_id)[0] for reader_id in reader_ids):
            way = (ways or {}).get(name) or next(turns)
            readers[name] = stack.enter_context(closing(_reader(name, way, mqtt)))
        yield Fleet(readers)


def _reader(name: str, way: str, broker: tuple[str, int] | None) -> EmulatedReader:
    match way:
        case "llrp":
            return LlrpReader(name)
        case "r700":
            return StreamReader(name)
        case "post":
            return PostingReader(name)
        case "mqtt" if broker:
            return MqttReader(name, broker)
    raise InputError(f"the reader {name!r} cannot use {way!r}: the ways are llrp, r700, post and, with a broker, mqtt")


def _split(reader_id: str) -> tuple[str, str]:
    name, _, antenna = reader_id.rpartition("/")
    return (name, antenna) if name else (reader_id, "")


def _times_ms(reads: pa.Table) -> np.ndarray:
    return np.asarray(reads["time"].cast(pa.int64()).to_numpy())

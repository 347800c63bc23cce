"""A handoff as bytes. docs/sites.md describes the format.

Rows are stored container by container, so that the objects of a case cost little more than their own ids.
"""

import struct
import zlib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...errors import RfinferError
from ..tables import DEPARTURES, TIME
from .columns import ColumnReader, ColumnWriter, checked, require
from .content import END_OF_TIME_MS, MATCHES, BadHandoff, Handoff, best_candidates, times_ms
from .sharing import CENTROID, FORMS, restore, share

VERSION = 1
MAX_BYTES = 16 << 20
MAX_EXPANDED_BYTES = 256 << 20
# Reading a handoff takes less than this many times the memory of its tables.
_READING_COST = 16

# Every version keeps this frame: magic, version, whole length, body, and the CRC-32 of all that.
_MAGIC = b"RFHO"
_HEAD = struct.Struct("<4sBI")
_CHECKSUM = struct.Struct("<I")


def encode(handoff: Handoff, max_bytes: int = MAX_BYTES) -> list[bytes]:
    """The handoff in as many parts as the limits need. Each part stands alone, and has all of its objects' state."""
    if not handoff:
        return []
    handoff = _in_container_order(handoff)
    if (handoff.departures.nbytes + handoff.matches.nbytes) * _READING_COST <= MAX_EXPANDED_BYTES:
        body = _write(handoff)
        size = _HEAD.size + len(body) + _CHECKSUM.size
        if size <= min(max_bytes, MAX_BYTES):
            framed = _HEAD.pack(_MAGIC, VERSION, size) + body
            return [framed + _CHECKSUM.pack(zlib.crc32(framed))]
    tag_ids = handoff.tag_ids()
    if len(tag_ids) == 1:
        raise RfinferError(f"the state of {tag_ids[0]} alone does not fit in a handoff of {max_bytes} bytes")
    half = len(tag_ids) // 2
    return [*encode(handoff.only(tag_ids[:half]), max_bytes), *encode(handoff.only(tag_ids[half:]), max_bytes)]


def decode(data: bytes) -> Handoff:
    """Read one part. Whatever the bytes are, this gives a handoff or raises `BadHandoff`, in bounded memory."""
    columns = ColumnReader(_body(data), MAX_EXPANDED_BYTES)
    source, destination = columns.texts(2)
    names = columns.tag_ids()
    handoff = Handoff(source, _read_departures(columns, names), _read_matches(columns, names), destination)
    require(not columns.rest, "it goes on after its last column")
    return handoff


def _body(data: bytes) -> bytes:
    if len(data) > MAX_BYTES:
        raise BadHandoff(f"oversized: more than {MAX_BYTES >> 20} MiB")
    if not _MAGIC.startswith(data[: len(_MAGIC)]):
        raise BadHandoff("not a handoff, or damaged in its first bytes")
    if len(data) < _HEAD.size + _CHECKSUM.size:
        raise BadHandoff(f"cut short: only {len(data)} bytes")
    _, version, size = _HEAD.unpack_from(data)
    framed, checksum = data[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    intact = _CHECKSUM.pack(zlib.crc32(framed)) == checksum
    if version > VERSION:
        advice = "upgrade rfinfer" if intact else "or else it is damaged"
        raise BadHandoff(f"newer version: format {version}, and this release reads up to {VERSION}; {advice}")
    if len(data) < size:
        raise BadHandoff(f"cut short: {len(data)} of {size} bytes")
    require(intact, "the checksum does not match")
    require(version > 0 and len(data) == size, "its header is wrong")
    return framed[_HEAD.size :]


def _in_container_order(handoff: Handoff) -> Handoff:
    """Containers by the time at which their first object left. The order of the given rows leaves no trace."""
    rows = handoff.departures.sort_by([("time", "ascending"), ("tag_id", "ascending")])
    best = best_candidates(rows)
    departures = rows.take(np.argsort(_places(best, best.unique()), kind="stable"))
    matches = handoff.matches.sort_by([(name, "ascending") for name in MATCHES.names])
    place = pc.index_in(matches["tag_id"], value_set=departures["tag_id"].combine_chunks())
    return Handoff(handoff.source, departures, matches.take(pc.sort_indices(place)), handoff.destination)


def _write(handoff: Handoff) -> bytes:
    candidates = handoff.departures["candidates"].combine_chunks().flatten()
    containers = pa.concat_arrays([best_candidates(handoff.departures), candidates]).unique()
    containers = containers.filter(pc.not_equal(containers, ""))
    names = pa.concat_arrays([handoff.tag_ids(), containers]).unique()
    columns = ColumnWriter()
    columns.texts([handoff.source, handoff.destination])
    columns.tag_ids(names)
    _write_departures(columns, handoff.departures, names, containers)
    _write_matches(columns, handoff, names)
    return bytes(columns.packed)


def _write_departures(columns: ColumnWriter, rows: pa.Table, names: pa.Array, containers: pa.Array) -> None:
    _write_keys(columns, rows, names)
    columns.integers(rows["through_exit"].to_numpy())
    columns.steps(_places(containers, names))
    candidates = rows["candidates"].combine_chunks()
    counts = pc.list_value_length(candidates).to_numpy().astype(np.int64)
    columns.integers(counts)
    # A candidate is a container's place counted from 1, or 0 for none. The others travelled with the best, and so
    # have places near its own.
    place = _places(candidates.flatten(), containers) + 1
    is_best, best_of = _list_heads(counts)
    columns.steps(place[is_best])
    offset = (place - place[best_of])[~is_best]
    columns.integers(np.where(place[~is_best] == 0, 0, offset + (offset >= 0)))
    weights = rows["weights"].combine_chunks().flatten().to_numpy()
    columns.integers(weights[is_best])
    columns.integers(weights[~is_best])


def _read_departures(columns: ColumnReader, names: pa.Array) -> pa.Table:
    times, tag_ids = _read_keys(columns, names)
    through_exit = columns.integers(len(times), range(2)).astype(np.bool_)
    containers = pa.concat_arrays([pa.array([""]), columns.look_up(names, columns.steps(None, range(len(names))))])
    counts = columns.integers(len(times), range(MAX_BYTES))
    columns.spend(32 * int(counts.sum()))
    is_best, best_of = _list_heads(counts)
    bests, others = int(is_best.sum()), int((~is_best).sum())
    place, weights = np.empty((2, len(is_best)), np.int64)
    place[is_best] = columns.steps(bests, range(len(containers)))
    offset = columns.integers(others)
    place[~is_best] = np.where(offset == 0, 0, place[best_of[~is_best]] + offset - (offset > 0))
    weights[is_best], weights[~is_best] = columns.integers(bests), columns.integers(others)
    starts = pa.array(np.cumsum([0, *counts]), pa.int32())
    candidates = pa.ListArray.from_arrays(starts, columns.look_up(containers, place))
    weight_lists = pa.ListArray.from_arrays(starts, checked(weights, range(-128, 1)).astype(np.int8))
    return pa.table([times, tag_ids, candidates, weight_lists, through_exit], schema=DEPARTURES)


def _write_matches(columns: ColumnWriter, handoff: Handoff, names: pa.Array) -> None:
    shared = share(handoff)
    rows = handoff.matches.take(pa.array([one.row for one in shared], pa.int64()))
    _write_keys(columns, rows, names)
    queries = rows["query"].unique()
    columns.texts(queries.to_pylist())
    columns.integers(_places(rows["query"], queries))
    columns.integers([one.form for one in shared])
    columns.blobs([one.data for one in shared])


def _read_matches(columns: ColumnReader, names: pa.Array) -> pa.Table:
    times, tag_ids = _read_keys(columns, names)
    queries = columns.look_up(pa.array(columns.texts(), pa.string()), columns.integers(len(times)))
    forms = columns.integers(len(times), FORMS).tolist()
    states, base = [], b""
    for form, data in zip(forms, columns.blobs(len(times)), strict=True):
        base = data if form == CENTROID else base
        states.append(restore(form, data, base, columns.budget_bytes))
        columns.spend(len(states[-1]))
    return pa.table([times, tag_ids, queries, pa.array(states, pa.binary())], schema=MATCHES)


def _write_keys(columns: ColumnWriter, rows: pa.Table, names: pa.Array) -> None:
    seconds, milliseconds = np.divmod(times_ms(rows), 1000)
    first_s = seconds[0] if len(rows) else 0
    columns.integers([first_s])  # by itself, or its width would be that of every step
    columns.steps(seconds - first_s)
    columns.integers(milliseconds)
    columns.steps(_places(rows["tag_id"], names))


def _read_keys(columns: ColumnReader, names: pa.Array) -> tuple[pa.Array, pa.Array]:
    end_s = END_OF_TIME_MS // 1000
    seconds = checked(columns.integers(1, range(end_s)) + columns.steps(None, range(-end_s, end_s)), range(end_s))
    milliseconds = columns.integers(len(seconds), range(1000))
    tag_ids = columns.look_up(names, columns.steps(len(seconds), range(len(names))))
    require(pc.all(pc.not_equal(tag_ids, ""), min_count=0).as_py(), "an object has no id")
    return pa.array(seconds * 1000 + milliseconds, TIME), tag_ids


def _places(values: pa.Array | pa.ChunkedArray, among: pa.Array) -> NDArray[np.int64]:
    """Where each value stands, or -1."""
    return pc.index_in(values, value_set=among).fill_null(-1).to_numpy().astype(np.int64)


def _list_heads(counts: NDArray[np.int64]) -> tuple[NDArray[np.bool_], NDArray[np.int64]]:
    """For lists laid end to end: whether each element is its list's first, and where that first one is."""
    head = np.repeat(np.cumsum(counts) - counts, counts)
    return head == np.arange(len(head)), head

"""The topic `rounds`: what `rfinfer serve` needs of a live site beyond its events, passes and alerts.

A large site has a million such rows in a round, so a message holds a piece of one table as a compressed frame.
"""

import base64
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from .. import frames
from ..frames import Frame, FrameError
from .topics import MAX_MESSAGE_BYTES

KIND = "rounds"
STANDING = "standing"
"""The rows of `STOCK` that differ from the round before."""
WHOLE_CATALOG = "whole_catalog"
STRAYS = "strays"
"""The ids that the tracker has given up as read only once."""
PROGRESS = "progress"
"""One row of JSON: the site's clock, how far its input has been taken, its totals, and now and then its set-up."""

# In the order in which they must be taken, each with the columns that are sent, or None for all.
_TABLES = {
    WHOLE_CATALOG: ["tag_id", "type"],
    "catalog": ["tag_id", "kind", "type"],
    STANDING: None,
    "stock": None,
    STRAYS: None,
    "evidence": None,
    "sensors": None,
    "work": ["reads"],
    "learned": ["site"],
    PROGRESS: None,
}
_ROWS_AT_ONCE = 10_000
# Leaves room for the message's other fields.
_MAX_TEXT = MAX_MESSAGE_BYTES - 10_000


def pieces(frame: Frame) -> Iterator[str]:
    """The field `frame` of each message for a round."""
    notices = frame.table("notices")
    strays = notices.filter(pc.equal(notices["notice"], "read_once"))["subject"]
    tables = frame.tables | {STRAYS: pa.table({"tag_id": strays})}
    if "work" in tables:
        tables["work"] = tables["work"].filter(pc.field("reads") > 0)
    for name in filter(tables.__contains__, _TABLES):
        table = tables[name].select(_TABLES[name] or tables[name].column_names)
        for start in range(0, len(table), _ROWS_AT_ONCE):
            yield from _fitting(frame, name, table.slice(start, _ROWS_AT_ONCE))


def frame_of(piece: str) -> Frame:
    """Raises `FrameError` for a text that `pieces` did not give."""
    try:
        data = pa.CompressedInputStream(pa.BufferReader(base64.b64decode(piece)), "zstd").read()
    except (ValueError, OSError) as error:
        raise FrameError(f"this is no compressed frame: {error}") from error
    frames.check(frame := frames.decode(data))
    return frame


def _fitting(frame: Frame, name: str, rows: pa.Table) -> Iterator[str]:
    """A single row that Kafka would refuse is left out, since it would stop the job."""
    sink = pa.BufferOutputStream()
    with pa.CompressedOutputStream(sink, "zstd") as out:
        out.write(frames.encode(Frame(frame.site, frame.time_ms, {name: rows})))
    text = base64.b64encode(sink.getvalue()).decode()
    if len(text) <= _MAX_TEXT:
        yield text
    elif len(rows) > 1:
        yield from _fitting(frame, name, rows[: len(rows) // 2])
        yield from _fitting(frame, name, rows[len(rows) // 2 :])

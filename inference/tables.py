"""The Arrow tables that go into and come out of a round. A missing location or container is the empty string."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pyarrow as pa

TIME = pa.timestamp("ms", tz="UTC")
NAMES = pa.dictionary(pa.int32(), pa.string())
_TEXT = pa.string()

READS = pa.schema({"time": TIME, "tag_id": NAMES, "reader_id": NAMES, "rssi": pa.float32()})
CATALOG = pa.schema({"tag_id": _TEXT, "kind": _TEXT, "type": _TEXT})
SENSORS = pa.schema({"time": TIME, "sensor_id": _TEXT, "location": _TEXT, "temp": pa.float64()})
# A mobile reader is at `location` from `time` until its next row.
POSITIONS = pa.schema({"time": TIME, "reader_id": _TEXT, "location": _TEXT})

# Another site has read the object at this time.
ELSEWHERE = pa.schema({"time": TIME, "tag_id": _TEXT})

# `zone` is where the object is, also while no reader hears it. It is empty once the object has left the site.
EVENTS = pa.schema(
    {
        "time": TIME,
        "tag_id": _TEXT,
        "kind": _TEXT,
        "location": _TEXT,
        "container": _TEXT,
        "confidence": pa.float64(),
        "zone": _TEXT,
    }
)
# An object as it stands. `last_read` is null if it is only known through its contents or its container.
STOCK = pa.schema([*EVENTS, ("last_read", TIME), ("last_location", _TEXT)])
# An object at the site has not been read for `silent_s`. Its previous row, if any, had `previous_s`. `audible` says
# that it is well read as a rule, and that a working reader should hear it where it was.
SILENCES = pa.schema(
    [*STOCK, ("silent_s", pa.int64()), ("previous_s", pa.int64()), ("read_count", pa.int64()), ("audible", pa.bool_())]
)
CHANGES = pa.schema({"time": TIME, "tag_id": _TEXT, "old_container": _TEXT, "new_container": _TEXT, "detected": TIME})
# An object goes through a door or past a belt reader. `direction` is "in", "out" or "". `read` is false if the object
# is known to have passed only because its load did. `confidence` is that of `container`.
PASSES = pa.schema(
    {
        "time": TIME,
        "tag_id": _TEXT,
        "location": _TEXT,
        "direction": _TEXT,
        "container": _TEXT,
        "confidence": pa.float64(),
        "read": pa.bool_(),
    }
)
# For each change, the cumulative evidence of co-location of each candidate, relative to the best at that time.
# It starts anew at the change point.
EVIDENCE = pa.schema({"detected": TIME, "tag_id": _TEXT, "candidate": _TEXT, "time": TIME, "evidence": pa.float64()})
# `subject` is a reader for the notices `reader_down`, `reader_up` and `reports_once`, and a tag for `two_places` and
# `read_once`. The job adds `sensor_silent` and `sensor_back`, for a sensor.
NOTICES = pa.schema({"time": TIME, "notice": _TEXT, "subject": _TEXT, "detail": _TEXT})
# Collapsed inference state (4.1). `candidates` are containers, best first, with "" for none. `weights` are their
# co-location weights in whole nats relative to the best: 0 down to just above -CERTAIN, the weight of all others.
DEPARTURES = pa.schema(
    {
        "time": TIME,
        "tag_id": _TEXT,
        "candidates": pa.list_(_TEXT),
        "weights": pa.list_(pa.int8()),
        "through_exit": pa.bool_(),
    }
)
CERTAIN = 30


def _no_rows(schema: pa.Schema) -> Callable[[], pa.Table]:
    """Tables are immutable, so all rounds can share one."""
    table = schema.empty_table()
    return lambda: table


@dataclass(frozen=True)
class RoundInput:
    """What arrived since the last round, in any order. Duplicates change nothing."""

    reads: pa.Table = field(default_factory=_no_rows(READS))
    visitors: pa.Table = field(default_factory=_no_rows(READS))
    """Reads of other groups' container tags, for which nothing is emitted."""
    arrivals: pa.Table = field(default_factory=_no_rows(DEPARTURES))
    """Other sites' departures. Each waits in the state until its tag is read."""
    positions: pa.Table = field(default_factory=_no_rows(POSITIONS))
    catalog: pa.Table = field(default_factory=_no_rows(CATALOG))
    """New or changed catalog rows."""
    elsewhere: pa.Table = field(default_factory=_no_rows(ELSEWHERE))


@dataclass(frozen=True)
class RoundOutput:
    """What one round found, each table sorted by time, then tag."""

    events: pa.Table = field(default_factory=_no_rows(EVENTS))
    changes: pa.Table = field(default_factory=_no_rows(CHANGES))
    evidence: pa.Table = field(default_factory=_no_rows(EVIDENCE))
    notices: pa.Table = field(default_factory=_no_rows(NOTICES))
    departures: pa.Table = field(default_factory=_no_rows(DEPARTURES))
    late: pa.Table = field(default_factory=_no_rows(READS))
    """Reads older than the history, which were not used."""
    passes: pa.Table = field(default_factory=_no_rows(PASSES))
    silences: pa.Table = field(default_factory=_no_rows(SILENCES))
    stock: pa.Table = field(default_factory=_no_rows(STOCK))
    """The last state of the objects that the round forgets, and in a final round of all."""


NOTHING = RoundOutput()
"""Most tables of most rounds are empty, and building one costs as much as building a short one."""

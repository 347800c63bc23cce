"""Notices of temperature sensors that fall silent and come back."""

import json
from operator import itemgetter
from typing import Any

import pyarrow as pa

from ...inference.tables import NOTHING, NOTICES
from ..queries.rows import rows_of, table_of
from ..queries.sensors_and_routes import HOLD_MS, KEEP_MS

_ENTRY = "sensors"


def sensor_notices(state: Any, readings: pa.Table | None, now_ms: int) -> pa.Table:
    """`watch_sensors` with what it knows in an entry of a keyed function's map state."""
    stored = state.get(_ENTRY)
    if readings is None and stored is None:
        return NOTHING.notices
    known = json.loads(stored or "{}")
    notices = watch_sensors(known, readings, now_ms)
    if (now := json.dumps(known).encode()) != stored:
        state.put(_ENTRY, now)
    return notices


def awaits_readings(state: Any) -> bool:
    """Whether some sensor could still fall silent."""
    return not all(is_silent for _, is_silent in json.loads(state.get(_ENTRY) or "{}").values())


def watch_sensors(known: dict[str, list[Any]], readings: pa.Table | None, now_ms: int) -> pa.Table:
    """Take readings into `known`, which has each sensor's last time and whether it is silent."""
    notices = []
    for time_ms, sensor_id, location in sorted(rows_of(readings, "time", "sensor_id", "location"), key=itemgetter(0)):
        key = json.dumps([sensor_id, location])
        last_ms, is_silent = known.get(key, (time_ms, False))
        if time_ms < last_ms + is_silent:
            continue
        if not is_silent and time_ms - last_ms > HOLD_MS:
            notices.append((last_ms, "sensor_silent", sensor_id or location, location))
        if is_silent or time_ms - last_ms > HOLD_MS:
            notices.append((time_ms, "sensor_back", sensor_id or location, location))
        known[key] = [time_ms, False]
    for key, (last_ms, is_silent) in list(known.items()):
        if not is_silent and now_ms - last_ms > HOLD_MS:
            sensor_id, location = json.loads(key)
            notices.append((last_ms, "sensor_silent", sensor_id or location, location))
            known[key] = [last_ms, True]
        elif now_ms - last_ms > KEEP_MS:
            del known[key]
    return table_of(sorted(notices), NOTICES) if notices else NOTHING.notices

"""When a finished run's time ends.

A polling reader that stops shows that the recording has ended. Doors are silent for days while goods are stored, so
where there are only those, time goes on for as long as the temperatures do.
"""

from collections.abc import Collection

import pyarrow as pa
import pyarrow.compute as pc

from ...inference.site import GATE_ROLES, Site


def last_reading_ms(sensors: pa.Table, catalog: pa.Table, before_ms: int) -> int:
    """Of the site's fixed sensors, or 0 without any reading. A logger that rides with a tag goes on elsewhere."""
    times_ms = sensors["time"].cast(pa.int64())
    rides = pc.is_in(sensors["location"], value_set=catalog["tag_id"].combine_chunks())
    own_ms = times_ms if pc.all(rides).as_py() else times_ms.filter(pc.invert(rides))
    return pc.max(own_ms.filter(pc.less(own_ms, before_ms))).as_py() or 0


def is_silent_at_rest(site: Site, heard: Collection[str]) -> bool:
    """Whether none of the readers that have `heard` anything keeps reporting what stands at it."""
    silent = (one.id for one in site.readers if one.role in (*GATE_ROLES, "mobile") or one.reports == "on-change")
    return set(heard) <= set(silent)

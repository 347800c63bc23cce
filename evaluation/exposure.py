"""The paper's Q1 and Q2 by their definitions, over true or inferred stays. This is the oracle for the SQL queries."""

from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from .arrays import seconds, timestamps
from .truth import ALERTS


class Rule(NamedTuple):
    above_c: float
    longer_than_s: int
    freezer_protects: bool


RULES = {
    "out_of_freezer": Rule(above_c=0, longer_than_s=6 * 3600, freezer_protects=True),
    "warm_exposure": Rule(above_c=10, longer_than_s=10 * 3600, freezer_protects=False),
}


class Exposure(NamedTuple):
    since_s: int
    alerted: bool


def find_alerts(
    rule: Rule, stays: pa.Table, catalog: pa.Table, temperatures: Mapping[str, float], exposures: dict[str, Exposure]
) -> pa.Table:
    """One site's `ALERTS`. `exposures` holds those open upstream, and is left holding those open after this site.

    Time at no reader counts towards an exposure, but an alert due then needs the item to be seen exposed again.
    """

    def of_type(name: str) -> pa.Array:
        return catalog.filter(pc.field("type") == name)["tag_id"].combine_chunks()

    freezers = set(of_type("freezer").to_pylist()) if rule.freezer_protects else set()
    stays = stays.filter(pc.is_in(stays["tag_id"], value_set=of_type("frozen"))).sort_by("start")
    names = (stays[column].to_pylist() for column in ("tag_id", "location", "container"))
    times_s, tags, since_s = [], [], []
    for tag, location, container, start_s, end_s in zip(
        *names, seconds(stays["start"]).tolist(), seconds(stays["end"]).tolist(), strict=True
    ):
        if container in freezers or temperatures[location] <= rule.above_c:
            exposures.pop(tag, None)
            continue
        exposure = exposures.setdefault(tag, Exposure(start_s, alerted=False))
        due_s = exposure.since_s + rule.longer_than_s
        if due_s < end_s and not exposure.alerted:
            exposures[tag] = exposure._replace(alerted=True)
            times_s.append(due_s)
            tags.append(tag)
            since_s.append(exposure.since_s)
    alerts = pa.table([timestamps(times_s), tags, timestamps(since_s)], schema=ALERTS)
    return alerts.sort_by([("time", "ascending"), ("tag_id", "ascending")])

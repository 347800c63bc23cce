"""The paper's Q1 and Q2 by their definitions, over true or inferred stays. This is the oracle for the SQL queries."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby, pairwise
from operator import attrgetter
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


class _Stay(NamedTuple):
    tag: str
    location: str
    container: str
    start_s: int
    end_s: int


def find_alerts(
    rule: Rule, stays: pa.Table, catalog: pa.Table, temperatures: Mapping[str, float], exposures: dict[str, Exposure]
) -> pa.Table:
    """One site's `ALERTS`. `exposures` holds those open upstream, and is left holding those open after this site.

    Time at no reader counts towards an exposure, but an alert due then needs the item to be seen exposed again.
    """
    freezers = _of_type(catalog, "freezer") if rule.freezer_protects else set()
    times_s, tags, since_s = [], [], []
    for tag, location, container, start_s, end_s in _stays_of(_of_type(catalog, "frozen"), stays):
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


def hidden_items(stays: pa.Table, catalog: pa.Table) -> set[str]:
    """The frozen items of which no reads can tell for how long they were in a freezer.

    Reads depend on locations alone. So they do not show when an item went into or out of a freezer without changing
    its location, nor which it went into of a freezer and another case that both stayed with it until its next move.
    """
    freezers = _of_type(catalog, "freezer")
    cases_at = defaultdict(list)
    for stay in _stays_of(set(catalog.filter(pc.field("kind") == "case")["tag_id"].to_pylist()), stays):
        cases_at[stay.location].append(stay)

    def cases_beside(stay: _Stay) -> set[str]:
        return {one.tag for one in cases_at[stay.location] if one.start_s <= stay.start_s and stay.end_s <= one.end_s}

    def is_hidden(before: list[_Stay], after: list[_Stay]) -> bool:
        possible = set.intersection(*map(cases_beside, after))
        if before[-1].location == after[0].location:
            possible.add(before[-1].container)
        return len({case in freezers for case in possible}) > 1

    by_item = sorted(_stays_of(_of_type(catalog, "frozen"), stays), key=attrgetter("tag"))
    hidden = set()
    for item, own in groupby(by_item, attrgetter("tag")):
        spells = [list(spell) for _, spell in groupby(own, attrgetter("container"))]
        if any(is_hidden(*move) for move in pairwise(spells)):
            hidden.add(item)
    return hidden


def _of_type(catalog: pa.Table, name: str) -> set[str]:
    return set(catalog.filter(pc.field("type") == name)["tag_id"].to_pylist())


def _stays_of(tags: set[str], stays: pa.Table) -> Iterator[_Stay]:
    """In the order of their starts."""
    stays = stays.filter(pc.is_in(stays["tag_id"], value_set=pa.array(tags, pa.string()))).sort_by("start")
    names = [stays[column].to_pylist() for column in ("tag_id", "location", "container")]
    return map(_Stay, *names, seconds(stays["start"]).tolist(), seconds(stays["end"]).tolist())

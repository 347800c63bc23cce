"""A first guess at a site's doors and zones, from where tags are heard only in passing."""

from collections.abc import Sequence

import pandas as pd
import pyarrow as pa

from ..inference.site import Door, Reader, Role, Site

_DOOR_ROLES = ("door", "entry", "exit")
_VISIT_GAP_S = 120
_PASS_S = 20
# Goods that stand near a door are heard for long, but faintly.
_NEAR_DB = 10
_MOST = 0.75


def with_doors(site: Site, reads: pa.Table) -> Site:
    """The site with a role for each reader that looks like a door, and a `Door` for each door. What it declares stays.

    The antennas of one reader are taken for one door.
    """
    listed = {reader.id: reader for reader in site.readers}
    unlisted = sorted(set(reads["reader_id"].unique().to_pylist()) - set(listed))
    readers = [*site.readers, *(Reader(id=name) for name in unlisted)]
    place_of = {reader.id: reader.location or reader.id.partition("/")[0] for reader in readers}
    visits = _visits(reads, place_of)
    declared = {place_of[reader.id] for reader in readers if reader.role or reader.zone or reader.reports != "all"}
    roles = {place: _role(own) for place, own in visits.groupby("place") if place not in declared}
    readers = [
        reader.model_copy(update={"role": role, "location": place_of[reader.id]})
        if (role := roles.get(place_of[reader.id]))
        else reader
        for reader in readers
    ]
    doors = {door.location: door for door in site.doors}
    for home, role in {reader.home: reader.role for reader in readers if reader.role in _DOOR_ROLES}.items():
        if home not in doors and role != "door":
            doors[home] = Door(location=home, inside=site.name)
        elif home not in doors:
            doors[home] = Door(location=home, inside=f"behind-{home}", outside=site.name)
            behind = _behind(visits, home)
            readers = _with_zone(readers, {name for name, place in place_of.items() if place in behind}, doors[home])
    return site.model_copy(update={"readers": tuple(readers), "doors": tuple(doors.values())})


def _visits(reads: pa.Table, place_of: dict[str, str]) -> pd.DataFrame:
    """Each tag's unbroken stays near a place, in the order of time."""
    rows = reads.to_pandas()
    rows["place"] = rows["reader_id"].map(place_of).astype("category")
    rows["time_s"] = reads["time"].cast(pa.int64()).to_numpy() / 1000
    strongest = rows.groupby("place", observed=True)["rssi"].transform("quantile", 0.99)
    rows = rows[~(rows["rssi"] < strongest - _NEAR_DB)].sort_values("time_s", kind="stable")
    by_pair = rows.groupby(["tag_id", "place"], observed=True)
    rows["starts"] = ~(by_pair["time_s"].diff() <= _VISIT_GAP_S)
    rows["visit"] = rows.groupby(["tag_id", "place"], observed=True)["starts"].cumsum()
    visits = rows.groupby(["tag_id", "place", "visit"], observed=True)["time_s"].agg(["min", "max", "size"])
    visits = visits.reset_index().sort_values("min", kind="stable").astype({"place": str})
    by_tag = visits.groupby("tag_id", observed=True)
    return visits.assign(first=by_tag.cumcount() == 0, last=by_tag.cumcount(ascending=False) == 0)


def _role(visits: pd.DataFrame) -> Role | None:
    # A reader that tells of each tag once may as well watch a room.
    if ((visits["max"] - visits["min"]) <= _PASS_S).mean() < _MOST or (visits["size"] > 1).mean() < 1 - _MOST:
        return None
    by_tag = visits.groupby("tag_id", observed=True)
    first, last = by_tag["first"].any().mean(), by_tag["last"].any().mean()
    if (by_tag.size() > 1).mean() >= _MOST:
        return "door"
    if max(first, last) < _MOST or min(first, last) >= _MOST:
        return None
    return "entry" if first > last else "exit"


def _behind(visits: pd.DataFrame, door: str) -> set[str]:
    """The places at which tags are heard between going in through the door and coming out again."""
    passes = (visits["place"] == door).groupby(visits["tag_id"], observed=True).cumsum()
    inside = (passes % 2 == 1).groupby(visits["place"]).mean()
    return set(inside.index[inside >= _MOST])


def _with_zone(readers: Sequence[Reader], ids: set[str], door: Door) -> list[Reader]:
    return [
        reader.model_copy(update={"zone": door.inside})
        if reader.id in ids and not reader.zone and reader.role not in _DOOR_ROLES
        else reader
        for reader in readers
    ]

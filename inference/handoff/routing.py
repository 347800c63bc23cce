"""Which site each departing object goes to, where that is known."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from ..kinds import KINDS
from .content import Handoff


def address(handoff: Handoff, next_site: str | None, routes: Mapping[str, str] | None = None) -> list[Handoff]:
    """One handoff per destination.

    An object goes where `routes` sends it, or else its case or its pallet, or else to `next_site`. What remains has
    no destination and waits to be pulled.
    """
    if not routes:
        return [replace(handoff, destination=next_site or "")]
    containers = handoff.containers()

    def destination(tag_id: str) -> str:
        for _level in KINDS:
            if tag_id in routes:
                return routes[tag_id]
            tag_id = containers.get(tag_id, "")
        return next_site or ""

    bound_for = defaultdict(list)
    for tag_id in handoff.tag_ids().to_pylist():
        bound_for[destination(tag_id)].append(tag_id)
    return [replace(handoff.only(pa.array(bound_for[site])), destination=site) for site in sorted(bound_for)]


def next_sites(routes: pa.Table, site: str) -> dict[str, str]:
    """For each object of routes.csv, the site that its route names after this one, where that is a single site.

    Rows follow each other by `step`, or as they stand if any of an object's rows has none.
    """
    stops = defaultdict(list)
    for row in routes.filter(pc.not_equal(routes["site"], "")).to_pylist():
        stops[row["tag_id"]].append((row["step"], row["site"]))
    found = {}
    for tag_id, route in stops.items():
        if any(step is None for step, _ in route):
            route = [(number, name) for number, (_, name) in enumerate(route)]
        here = min((step for step, name in route if name == site), default=math.inf)
        ahead = [(step, name) for step, name in route if step > here and name != site]
        choices = {name for step, name in ahead if step == min(ahead)[0]}
        if len(choices) == 1:
            found[tag_id] = choices.pop()
    return found

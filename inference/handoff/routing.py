"""Which site each departing object goes to, where that is known."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import pyarrow as pa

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

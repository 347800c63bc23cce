"""Centroid sharing (4.2, Appendix B): objects of one container store how their query states differ from one of them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .columns import deflate, inflate
from .content import Handoff

CENTROID, SAME, DIFFERENCE = FORMS = range(3)


class Shared(NamedTuple):
    """One row of a handoff's matches. Its form refers to the last centroid before it."""

    row: int
    form: int
    data: bytes


def share(handoff: Handoff) -> list[Shared]:
    """The handoff's matches, container by container and query by query, each group after its centroid."""
    containers = handoff.containers() if len(handoff.matches) else {}
    tag_ids, queries, states = (handoff.matches[name].to_pylist() for name in ("tag_id", "query", "state"))
    groups = defaultdict(list)
    for row, (tag_id, query) in enumerate(zip(tag_ids, queries, strict=True)):
        groups[query, containers.get(tag_id, "")].append(row)
    shared = []
    for rows in groups.values():
        central = rows.pop(centroid([states[row] for row in rows]))
        base = states[central]
        shared.append(Shared(central, CENTROID, base))
        shared += [
            Shared(row, SAME, b"") if states[row] == base else Shared(row, DIFFERENCE, deflate(states[row], like=base))
            for row in rows
        ]
    return shared


def restore(form: int, data: bytes, base: bytes, most_bytes: int) -> bytes:
    """The state that `share` turned into `form` and `data`, given its centroid."""
    if form == DIFFERENCE:
        return inflate(data, most_bytes, like=base)[0]
    return base if form == SAME else data


def centroid(states: list[bytes]) -> int:
    """Which state differs from all the others in the fewest bytes.

    States are compared from their ends, since objects that leave together have their latest history in common.
    Counting the values at each position gives the paper's sum over pairs in linear time.
    """
    if len(set(states)) == 1:
        return 0
    lengths = np.array([len(state) for state in states])
    owner = np.repeat(np.arange(len(states)), lengths)
    position = np.cumsum(lengths)[owner] - np.arange(len(owner))
    _, value, alike = np.unique(
        position * 256 + np.frombuffer(b"".join(states), np.uint8), return_inverse=True, return_counts=True
    )
    # Two states differ in as many bytes as the longer one has, less those that agree.
    ordered = np.sort(lengths)
    shorter = np.searchsorted(ordered, lengths)
    longer_sum = shorter * lengths + np.cumsum(ordered[::-1])[::-1][shorter]
    return int(np.argmin(longer_sum - np.bincount(owner, alike[value], len(states))))


def state_sizes(handoff: Handoff) -> tuple[int, int]:
    """The bytes of query state without sharing and with it, a byte for each form included, before compression."""
    alone = sum(len(state) for state in handoff.matches["state"].to_pylist())
    return alone, sum(1 + len(one.data) for one in share(handoff))

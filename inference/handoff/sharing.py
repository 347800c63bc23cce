"""Centroid sharing (4.2, Appendix B): objects of one container store how their query states differ from one of them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .columns import compress, require, require_room
from .content import Handoff
from .fields import FieldReader, blob, number

CENTROID, SAME, DIFFERENCE = FORMS = range(3)

# Shorter runs in common are left to the compression that follows, which sees the other containers too.
_LEAST_COPY_BYTES = 16


class Shared(NamedTuple):
    """One row of a handoff's matches. Its form refers to the last centroid before it."""

    row: int
    form: int
    data: bytes


class StateSizes(NamedTuple):
    alone_bytes: int
    shared_bytes: int
    compressed_bytes: int
    """Shared, then compressed together, as a handoff does."""


def share(handoff: Handoff) -> list[Shared]:
    """The handoff's matches, container by container and query by query, each group after its centroid."""
    containers = handoff.containers() if len(handoff.matches) else {}
    tag_ids, queries, states = (handoff.matches[name].to_pylist() for name in ("tag_id", "query", "state"))
    groups = defaultdict(list)
    for row, (tag_id, query) in enumerate(zip(tag_ids, queries, strict=True)):
        groups[query, containers.get(tag_id, "")].append(row)
    return [one for rows in groups.values() for one in _share_group(rows, states)]


def _share_group(rows: list[int], states: list[bytes]) -> list[Shared]:
    base = states[rows[centroid([states[row] for row in rows])]]
    rows_with = defaultdict(list)
    for row in rows:
        rows_with[states[row]].append(row)
    shared, apart = _with_copies(rows_with.pop(base), base), []
    for state, own in rows_with.items():
        difference = _difference(state, base)
        if len(own) > 1 and len(own) * len(difference) > len(state):
            # So many have this state that it is cheaper as a centroid of their own.
            apart += _with_copies(own, state)
        else:
            shared += [Shared(row, DIFFERENCE, difference) for row in own]
    return [shared[0], *sorted(shared[1:]), *apart]


def _with_copies(rows: list[int], state: bytes) -> list[Shared]:
    return [Shared(rows[0], CENTROID, state), *(Shared(row, SAME, b"") for row in rows[1:])]


def restore(form: int, data: bytes, base: bytes, most_bytes: int) -> bytes:
    """The state that `share` turned into `form` and `data`, given its centroid."""
    if form != DIFFERENCE:
        return base if form == SAME else data
    fields, state = FieldReader(data), bytearray()
    while fields.left_bytes:
        state += fields.blob()
        if fields.left_bytes:
            start, length = fields.number(), fields.number()
            require(length >= _LEAST_COPY_BYTES and start + length <= len(base), "a value is out of range")
            state += base[start : start + length]
        require_room(most_bytes - len(state))
    return bytes(state)


def _difference(state: bytes, base: bytes) -> bytes:
    """By turns: bytes of the state's own, and the start and length of a run that it has in common with `base`."""
    pieces, own_from, at = [], 0, 0
    while at + _LEAST_COPY_BYTES <= len(state):
        start = base.find(state[at : at + _LEAST_COPY_BYTES])
        if start < 0:
            at += 1
            continue
        most = min(len(state) - at, len(base) - start)
        differs = np.frombuffer(state, np.uint8, most, at) != np.frombuffer(base, np.uint8, most, start)
        length = int(differs.argmax()) or most
        pieces += [blob(state[own_from:at]), number(start), number(length)]
        own_from = at = at + length
    return b"".join(pieces) + (blob(state[own_from:]) if own_from < len(state) else b"")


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


def state_sizes(handoff: Handoff) -> StateSizes:
    """What the handoff's query state takes."""
    shared = b"".join(bytes([one.form]) + one.data for one in share(handoff))
    alone = sum(len(state) for state in handoff.matches["state"].to_pylist())
    return StateSizes(alone, len(shared), len(compress(shared, thorough=True)))

"""How far a site's partitions have been read. A lane is a partition, as `KIND/NUMBER`, and a slot a second of Kafka's.

The job's pulses keep each of its own lanes moving. A lane of someone else's topic gets none, so it is taken to be idle
once the job has read pulses that were written well after the lane last delivered.
"""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

from ...connectors.kafka.topics import FOREIGN

Gap = tuple[int, int]
"""The slots from the first to before the second had no message, not even a pulse."""

# Pulses are a second apart, give or take.
_LEAST_GAP_S = 3
_IDLE_S = 10


def gaps_in(lane: str, slots_s: Sequence[int]) -> list[Gap]:
    """The gaps between ascending slots, if the lane is one of the site's own for reads."""
    if not lane.startswith("reads/"):
        return []
    return [(last_s + 1, next_s) for last_s, next_s in pairwise(slots_s) if next_s - last_s > _LEAST_GAP_S]


class Lanes:
    """`read_s` has the last slot of each lane, and is changed in place. Others than `known` count once read."""

    def __init__(self, known: Collection[str], read_s: dict[str, int]) -> None:
        self._known, self._read_s = known, read_s
        self._kinds = {_kind(lane) for lane in known}
        self._delivered_s: dict[str, int] = {}

    def add(self, spans_s: Mapping[str, tuple[int, int]], wall_s: int) -> list[Gap]:
        """Take the first and last slot of what each lane has delivered. Returns the gaps before those."""
        gaps = []
        for lane, (first_s, last_s) in spans_s.items():
            gaps += gaps_in(lane, [self._read_s.get(lane, first_s), first_s])
            self._read_s[lane] = max(last_s, self._read_s.get(lane, 0))
            self._delivered_s[lane] = wall_s
        for lane in self._counted():
            self._delivered_s.setdefault(lane, wall_s)
        return gaps

    def read_until_s(self) -> int:
        """The first slot of which some lane may have more."""
        read_s = {lane: self._read_s.get(lane, 0) for lane in self._counted()}
        own_s = min(slot_s for lane, slot_s in read_s.items() if _kind(lane) != FOREIGN)
        quiet_s = own_s - _IDLE_S
        for lane in read_s:
            if _kind(lane) == FOREIGN and self._delivered_s.get(lane, own_s) <= quiet_s:
                read_s[lane] = max(read_s[lane], quiet_s)
        return min(read_s.values())

    def _counted(self) -> set[str]:
        return {lane for lane in self._read_s if _kind(lane) in self._kinds}.union(self._known)


def _kind(lane: str) -> str:
    return lane.partition("/")[0]

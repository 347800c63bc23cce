"""What is believed of each tag, in arrays indexed by the tag's slot."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..kinds import ITEM
from ..native.jit import procedure
from ..native.name_index import NameIndex
from ..native.storage import pack, unpack
from ..tables import CERTAIN

NONE = -1
"""No container, and no location."""
NEVER = -(1 << 40)
RIVALS = 8
UNTAGGED_PREFIX = "untagged-"
_GAIN_PRIOR_READS = 1.5
_SLOTS_PER_SPARE = 16
_NO_NAME = pa.scalar("")


class Tags(NamedTuple):
    """An object's *carrier* is the slot whose path it follows: its container, or itself if it has none.

    Cases and pallets are their own carriers. Weights are relative to the best candidate.
    """

    alive: np.ndarray
    kind: np.ndarray
    listed: np.ndarray
    untagged: np.ndarray
    """A made-up container."""
    visitor: np.ndarray
    fixed_at: np.ndarray
    """The location of a reference tag."""
    doubled: np.ndarray
    """Heard in two places at once."""

    read_count: np.ndarray
    first_read: np.ndarray
    last_read: np.ndarray
    heard: np.ndarray
    expected: np.ndarray
    """`heard / expected` estimates the tag's gain."""
    unheard: np.ndarray
    """Reads expected since the last one. They count against the gain only if the tag turns up again."""
    stay_reads: np.ndarray
    """Its reads since its carrier came to where it is."""
    level: np.ndarray
    """Its strongest signal of late, as `rssi_of` gives it."""

    container: np.ndarray
    confidence: np.ndarray
    joined: np.ndarray
    """The last change point. Reads before it are disregarded (A.2)."""
    rivals: np.ndarray
    """Candidate containers, best first. The last column stands for no container."""
    weights: np.ndarray
    memory: np.ndarray
    """The part of `weights` that comes from reads older than the recent history."""
    others_memory: np.ndarray
    """The same for any container that is not among the rivals."""
    examined: np.ndarray
    waiting: np.ndarray
    """It has just moved, or a change was found after the round's span. It is examined again next round."""
    shared_stays: np.ndarray
    """Stays and passes that an object has made in its present container, or in none."""

    shown_location: np.ndarray
    shown_container: np.ndarray
    """As of the tag's last event."""
    last_place: np.ndarray
    left_at: np.ndarray
    last_pass: np.ndarray
    last_gate: np.ndarray
    """The tag's last row of passes, as `pass_code` gives it, and its location."""
    zone: np.ndarray
    departed: np.ndarray
    handoff_at: np.ndarray
    """The time of the newest handoff that was sent or merged."""


_BLANK: dict[str, tuple[type, Any]] = {
    "alive": (np.bool_, False),
    "kind": (np.int8, 0),
    "listed": (np.bool_, False),
    "untagged": (np.bool_, False),
    "visitor": (np.bool_, False),
    "fixed_at": (np.int32, NONE),
    "doubled": (np.bool_, False),
    "read_count": (np.int64, 0),
    "first_read": (np.int64, NEVER),
    "last_read": (np.int64, NEVER),
    "heard": (np.float32, 0),
    "expected": (np.float32, 0),
    "unheard": (np.float32, 0),
    "stay_reads": (np.int32, 0),
    "level": (np.float32, 0),
    "container": (np.int32, NONE),
    "confidence": (np.float32, 1),
    "joined": (np.int64, NEVER),
    "rivals": (np.int32, [NONE] * (RIVALS + 1)),
    "weights": (np.float32, [-CERTAIN] * RIVALS + [0]),
    "memory": (np.float32, [0] * (RIVALS + 1)),
    "others_memory": (np.float32, 0),
    "examined": (np.bool_, False),
    "waiting": (np.bool_, False),
    "shared_stays": (np.int32, 0),
    "shown_location": (np.int32, NONE),
    "shown_container": (np.int32, NONE),
    "last_place": (np.int32, NONE),
    "left_at": (np.int64, NEVER),
    "last_pass": (np.int64, 0),
    "last_gate": (np.int32, NONE),
    "zone": (np.int32, NONE),
    "departed": (np.bool_, False),
    "handoff_at": (np.int64, NEVER),
}
REFERENCES = ("container", "shown_container", "rivals")
"""The fields that hold slots."""
_BELIEFS = ("container", "confidence", "rivals", "weights", "memory", "others_memory", "examined")


def _blank(count: int) -> Tags:
    return Tags(**{name: np.full((count, *np.shape(value)), value, kind) for name, (kind, value) in _BLANK.items()})


_NO_TAGS = _blank(0)


def forget_beliefs(tags: Tags, slots: np.ndarray) -> None:
    """Make the containment of these objects as unknown as that of new ones."""
    for name in _BELIEFS:
        getattr(tags, name)[slots] = _BLANK[name][1]


class Registry:
    """Gives tag ids their slots, and reuses the slots of forgotten tags."""

    def __init__(self, data: bytes | None) -> None:
        self.ids = pa.array([], pa.string())
        self.tags = _NO_TAGS
        self._lookup: NameIndex | None = None
        if data is not None:
            arrays = unpack(data)
            self.ids = arrays["ids"]
            stored = {name: arrays[name].reshape(-1, *np.shape(_BLANK[name][1])) for name in _BLANK if name in arrays}
            self.tags = Tags(**stored) if len(stored) == len(_BLANK) else _blank(len(self.ids))._replace(**stored)
        self._room = self.tags
        """`tags`, and blank slots after them."""

    def __len__(self) -> int:
        return len(self.ids)

    def find(self, ids: pa.Array) -> np.ndarray:
        """Each id's slot, or NONE."""
        if self._lookup is None:
            self._lookup = NameIndex(self.ids)
        return self._lookup.find(ids)

    def add(self, ids: pa.Array, now: int) -> np.ndarray:
        """Slots for ids that are distinct and new."""
        if not len(ids):
            return np.zeros(0, np.int64)
        free = np.flatnonzero(~self.tags.alive)[: len(ids)]
        before, count = len(self), len(self) + len(ids) - len(free)
        if count > len(self._room.alive):
            more = _blank(count - len(self._room.alive) + count // _SLOTS_PER_SPARE)
            self._room = Tags(*map(np.concatenate, zip(self._room, more, strict=True)))
        self.tags = Tags(*(column[:count] for column in self._room))
        slots = np.append(free, np.arange(before, count))
        self.ids = pa.concat_arrays([self.ids, ids])
        if len(free):
            source = np.arange(count)
            source[slots] = before + np.arange(len(ids))
            self.ids = self.ids.take(source)
        if self._lookup is not None:
            self._lookup.add(ids, slots)
        self.tags.alive[slots], self.tags.left_at[slots] = True, now
        return slots

    def remove(self, gone: np.ndarray) -> None:
        """Forget the tags that the mask marks, also as other tags' candidates."""
        tags, slots = self.tags, np.flatnonzero(gone)
        for name, (_, value) in _BLANK.items():
            getattr(tags, name)[slots] = value
        was = np.append(gone, False)  # NONE indexes the extra entry
        for references in (getattr(tags, name) for name in REFERENCES):
            references[was[references]] = NONE
        self.ids, self._lookup = pc.if_else(pa.array(gone), None, self.ids), None

    def subset(self, slots: np.ndarray) -> "Registry":
        """A copy with only these tags, numbered in this order. References to others end."""
        copy, order = Registry(None), np.argsort(slots)
        copy.ids, copy.tags = self.ids.take(slots), Tags(*(column[slots] for column in self.tags))
        copy._room, ordered, numbers = copy.tags, np.append(slots[order], NONE), np.append(order, NONE)
        for references in (getattr(copy.tags, name) for name in REFERENCES):
            places = np.searchsorted(ordered[:-1], references)
            references[:] = np.where(ordered[places] == references, numbers[places], NONE)
        return copy

    def names(self, slots: np.ndarray) -> pa.Array:
        """The ids of these slots, with "" for NONE."""
        if not (is_none := slots == NONE).any():
            return self.ids.take(slots)
        return self.ids.take(pa.array(slots, mask=is_none)).fill_null(_NO_NAME)

    def save(self) -> bytes:
        return pack({"ids": self.ids, **self.tags._asdict()})


def carriers_of(tags: Tags) -> np.ndarray:
    carriers = np.empty(len(tags.kind), np.int32)
    _find_carriers(tags.kind, tags.container, carriers)
    return carriers


@procedure
def _find_carriers(kind: np.ndarray, container: np.ndarray, carriers: np.ndarray) -> None:
    for tag in range(len(kind)):
        own = container[tag]
        carriers[tag] = own if (kind[tag] == ITEM) & (own != NONE) else tag


def gains_of(tags: Tags) -> np.ndarray:
    """How often each tag is read, relative to the readers' rates."""
    return np.minimum((tags.heard + _GAIN_PRIOR_READS) / (tags.expected + _GAIN_PRIOR_READS), 1).astype(np.float64)


def is_phantom(tags: Tags) -> np.ndarray:
    """Whether an id may be a corrupt read of another: nobody lists it, and it was read once."""
    return (tags.read_count == 1) & ~tags.listed & (tags.handoff_at == NEVER)

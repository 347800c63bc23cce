"""The tags that have long been out of sight, in compressed blocks that a round does not touch.

A block is a `Registry` of its own. Its slots that are not alive only give names to its tags' rivals, or have woken.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..kinds import CASE
from ..native.name_index import digests_of, texts_of
from ..native.ragged import owners, ranges
from .tags import NEVER, Registry

_PREFIX = "dormant/"
_ROW_BITS = 32


@dataclass
class _Block:
    data: bytes
    counts: np.ndarray
    first_left_at: int
    due: int = NEVER
    """The frontier from which it must be looked at again."""


class Dormant:
    def __init__(self, parts: Mapping[str, bytes]) -> None:
        self._blocks: dict[int, _Block] = {}
        self._changed: set[int] = set()
        # The sorted hashes of the ids, and the block and row of each. An entry outlives its tag's waking.
        self._digests, self._places = np.zeros(0, np.uint64), np.zeros(0, np.int64)
        self._counts = np.zeros(3, np.int64)
        stored = {int(name.removeprefix(_PREFIX)): data for name, data in parts.items() if name.startswith(_PREFIX)}
        self._index([self._put(number, Registry(stored[number]), stored[number]) for number in sorted(stored)])
        self._changed.clear()

    def __len__(self) -> int:
        return int(self._counts[0])

    @property
    def cases(self) -> int:
        return int(self._counts[1])

    @property
    def untagged(self) -> int:
        return int(self._counts[2])

    @property
    def due(self) -> int | None:
        return min((block.due for block in self._blocks.values()), default=None)

    def add(self, registries: Iterator[Registry]) -> None:
        first = max(self._blocks, default=0) + 1
        self._index([self._put(number, one, one.save()) for number, one in enumerate(registries, first)])

    def blocks(self, due_by: int | None = None) -> Iterator[tuple[int, Registry]]:
        """Copies of all, or of those that are due."""
        for number in sorted(number for number, one in self._blocks.items() if due_by is None or one.due <= due_by):
            yield number, Registry(self._blocks[number].data)

    def left_by(self, time: int) -> pa.Array:
        """The ids of those that have been at no reader since then, or longer."""
        opened = (Registry(block.data) for block in self._blocks.values() if block.first_left_at <= time)
        found = (one.ids.filter(pa.array(one.tags.alive & (one.tags.left_at <= time))) for one in opened)
        return pa.concat_arrays([pa.array([], pa.string()), *found])

    def put_off(self, number: int, until: int) -> None:
        self._blocks[number].due = until

    def find(self, ids: pa.Array) -> Iterator[tuple[int, Registry, np.ndarray]]:
        """The blocks that hold some of these tags, each with their rows."""
        if not self._blocks or not len(ids):
            return
        digests = digests_of(texts_of(ids))
        offsets, alike = ranges(*(np.searchsorted(self._digests, digests, side) for side in ("left", "right")))
        asked, places = owners(offsets), self._places[alike]
        for number in np.unique(places >> _ROW_BITS).tolist():
            registry, own = Registry(self._blocks[number].data), places >> _ROW_BITS == number
            rows = places[own] & ((1 << _ROW_BITS) - 1)
            same = pc.equal(registry.ids.take(rows), ids.take(asked[own])).to_numpy(zero_copy_only=False)
            if len(rows := rows[same & registry.tags.alive[rows]]):
                yield number, registry, rows

    def take_out(self, number: int, registry: Registry, rows: np.ndarray) -> None:
        """`registry` is the block as `find` gave it."""
        registry.tags.alive[rows] = False
        self._counts -= self._blocks.pop(number).counts
        self._changed.add(number)
        if registry.tags.alive.any():
            self._put(number, registry, registry.save())
        else:
            kept = self._places >> _ROW_BITS != number
            self._digests, self._places = self._digests[kept], self._places[kept]

    def save(self) -> dict[str, bytes | None]:
        """The blocks that changed since the last call, and None for those that are gone."""
        changed, self._changed = sorted(self._changed), set()
        return {f"{_PREFIX}{one}": self._blocks[one].data if one in self._blocks else None for one in changed}

    def _put(self, number: int, registry: Registry, data: bytes) -> tuple[np.ndarray, np.ndarray]:
        """Returns the block's entries for the index."""
        tags, rows = registry.tags, np.flatnonzero(registry.tags.alive)
        counts = np.array([len(rows), np.count_nonzero(tags.kind[rows] == CASE), np.count_nonzero(tags.untagged[rows])])
        self._blocks[number] = _Block(data, counts, int(tags.left_at[rows].min()))
        self._counts += counts
        self._changed.add(number)
        return digests_of(texts_of(registry.ids.take(rows))), number << _ROW_BITS | rows

    def _index(self, entries: list[tuple[np.ndarray, np.ndarray]]) -> None:
        if entries:
            digests, places = map(np.concatenate, zip(*entries, strict=True))
            order = np.argsort(digests)
            at = np.searchsorted(self._digests, digests[order])
            self._digests = np.insert(self._digests, at, digests[order])
            self._places = np.insert(self._places, at, places[order])

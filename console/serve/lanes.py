"""Where a row came from. A lane is a partition of a topic, or a file, and an offset is a place in it.

Row ids and a stream's positions are made of these alone, so they mean the same after the database is rebuilt.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

_PART_BITS, _OFFSET_BITS = 12, 41
MAX_SITES = 1 << (63 - _PART_BITS - _OFFSET_BITS)
MAX_PARTITIONS = 1 << _PART_BITS
_MAX_OFFSET = (1 << _OFFSET_BITS) - 1
_LETTERS = {"events": "e", "passes": "p", "alerts": "a", "changes": "c", "notices": "n"}
_KINDS = {letter: kind for kind, letter in _LETTERS.items()}
_ENTRY = rf"_([{''.join(_KINDS)}])([0-9]{{1,4}})\.([0-9]{{1,12}})"


class Lane(NamedTuple):
    kind: str
    part: int = 0

    def row_id(self, site: int, offset: int = _MAX_OFFSET) -> int:
        """Ids grow with the offset. The default is the lane's greatest."""
        return (site << _PART_BITS | self.part) << _OFFSET_BITS | offset


def offset_of(row_id: int) -> int:
    return row_id & _MAX_OFFSET


@dataclass(frozen=True)
class Position:
    """How far a client has come: the next offset in each lane of one site."""

    origin: str
    """Tells these topics or files from others under the same names."""
    offsets: dict[Lane, int]

    def __str__(self) -> str:
        listed = sorted(entry for entry in self.offsets.items() if entry[0].kind in _LETTERS)
        return self.origin + "".join(f"_{_LETTERS[lane.kind]}{lane.part}.{offset}" for lane, offset in listed)

    @classmethod
    def parse(cls, text: str) -> Self:
        if not re.fullmatch(f"[0-9a-f]+({_ENTRY})+", text):
            raise ValueError("this is no position; give the `id` of the last message that you took, or `start`")
        entries = re.findall(_ENTRY, text)
        return cls(text.partition("_")[0], {Lane(_KINDS[kind], int(part)): int(at) for kind, part, at in entries})

"""The tags of a simulation, numbered in order of creation."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...inference.kinds import CASE, ITEM, KINDS, PALLET

NO_TAG = -1
TYPES = ("dry", "frozen", "carton", "freezer", "pallet", "reference")

# SGTIN-96: header, filter value, partition 5, a company prefix from GS1's range for examples, an item reference,
# and a serial.
_FILTERS = {ITEM: 1, CASE: 2, PALLET: 6}
_HEADER, _PARTITION, _COMPANY, _SERIAL_BITS = 0x30, 5, 9_521_141, 38
_HEX_DIGITS = np.frombuffer(b"0123456789ABCDEF", np.uint8)


class Tags:
    """Each tag's kind, as an index in `KINDS`, and type, as an index in `TYPES`."""

    def __init__(self) -> None:
        self.kinds: list[int] = []
        self.types: list[int] = []

    def add(self, kind: int, type_name: str, count: int = 1) -> range:
        first = len(self.kinds)
        self.kinds += [kind] * count
        self.types += [TYPES.index(type_name)] * count
        return range(first, first + count)

    def is_a(self, tag: int, type_name: str) -> bool:
        return TYPES[self.types[tag]] == type_name

    def catalog(self, random: np.random.Generator) -> pa.Table:
        """Every tag's row, with an EPC whose serial is random and tells nothing about its container."""
        kinds, types = np.array(self.kinds, np.int64), np.array(self.types, np.int64)
        serials = random.choice(1 << _SERIAL_BITS, len(kinds), replace=False)
        return pa.table(
            {
                "tag_id": _epcs(kinds, types, serials),
                "kind": pa.array(KINDS).take(kinds),
                "type": pa.array(TYPES).take(types),
            }
        )


def _epcs(kinds: NDArray[np.int64], item_references: NDArray[np.int64], serials: NDArray[np.int64]) -> pa.Array:
    filters = np.array([_FILTERS[kind] for kind in range(len(KINDS))])[kinds]
    top_38_bits = _HEADER << 30 | filters << 27 | _PARTITION << 24 | _COMPANY
    halves = top_38_bits << 10 | item_references >> 10, (item_references & 1023) << _SERIAL_BITS | serials
    digits = np.empty((len(kinds), 24), np.uint8)
    for place in range(24):
        digits[:, place] = _HEX_DIGITS[halves[place // 12] >> 4 * (11 - place % 12) & 15]
    return pa.array(digits.view("S24").ravel()).cast(pa.string())

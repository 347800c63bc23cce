"""One number for each name in all the blocks of a recording, so that a block need not carry its names."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

if TYPE_CHECKING:
    from ...inference.lookup import Lookup

_NEW = -1
# Arrow hashes all names anew for each block. Up to this many in total, that takes less time than loading numba.
_MOST_HASHED = 500_000


class Numbering:
    """Names are numbered from 0 as they come."""

    def __init__(self) -> None:
        self._names, self._hashed = pa.array([], pa.string()), 0
        self._lookup: Lookup | None = None

    @property
    def names(self) -> pa.Array:
        return self._names if self._lookup is None else self._lookup.names()

    def numbers(self, names: pa.Array) -> np.ndarray:
        """Of distinct names."""
        self._hashed += len(self._names) + len(names)
        if self._lookup is None and self._hashed > _MOST_HASHED:
            from ...inference.lookup import Lookup

            self._lookup = Lookup(self._names)
        if self._lookup is None:
            numbers = np.array(pc.index_in(names, value_set=self._names).fill_null(_NEW))
        else:
            numbers = self._lookup.find(names)
        new = np.flatnonzero(numbers == _NEW)
        numbers[new] = len(self.names) + np.arange(len(new))
        if self._lookup is None:
            self._names = pa.concat_arrays([self._names, names.take(new)])
        else:
            self._lookup.add(names.take(new), numbers[new])
        return numbers

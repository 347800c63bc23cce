"""Numbers for names, or other values, that come in blocks."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

if TYPE_CHECKING:
    from .name_index import NameIndex

_NEW = -1
# Arrow hashes all names anew for each block. Up to this many in total, that takes less time than loading numba.
_MOST_HASHED = 500_000


class Numbering:
    """Names are numbered from 0 as they come."""

    def __init__(self, kind: pa.DataType | None = None) -> None:
        self._names, self._hashed = pa.array([], kind or pa.string()), 0
        self._index: NameIndex | None = None

    @property
    def names(self) -> pa.Array:
        return self._names if self._index is None else self._index.names()

    def numbers(self, names: pa.Array) -> np.ndarray:
        self._hashed += len(self._names) + len(names)
        if self._index is None and self._hashed > _MOST_HASHED and names.type == pa.string():
            from .name_index import NameIndex

            self._index = NameIndex(self._names)
        if self._index is None:
            numbers = np.array(pc.index_in(names, value_set=self._names).fill_null(_NEW))
        else:
            numbers = self._index.find(names)
        rows, count = np.flatnonzero(numbers == _NEW), len(self.names)
        new = names.take(rows).dictionary_encode()
        numbers[rows] = count + new.indices.to_numpy()
        if self._index is None:
            self._names = pa.concat_arrays([self._names, new.dictionary])
        else:
            self._index.add(new.dictionary, count + np.arange(len(new.dictionary)))
        return numbers

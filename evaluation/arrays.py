"""Conversions between Arrow columns and the integer arrays that the evaluation computes with."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from ..inference.tables import TIME

NONE = -1
"""The code of no location or no container."""


def expand_ranges(first: NDArray[np.int64], stop: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Every value of every range `first[i]:stop[i]`, as the pairs (i, value)."""
    sizes = np.maximum(stop - first, 0)
    owner = np.repeat(np.arange(len(sizes)), sizes)
    return owner, np.arange(len(owner)) + (first - (np.cumsum(sizes) - sizes))[owner]


def milliseconds(times: pa.ChunkedArray | pa.Array) -> NDArray[np.int64]:
    return times.cast(TIME).cast(pa.int64()).to_numpy()


def seconds(times: pa.ChunkedArray | pa.Array) -> NDArray[np.int64]:
    """Unix time, rounded down."""
    return milliseconds(times) // 1000


def timestamps(times_s: ArrayLike) -> pa.Array:
    return pa.array(np.asarray(times_s, np.int64) * 1000, TIME)


def encode(words: pa.ChunkedArray | pa.Array, names: pa.Array) -> NDArray[np.int64]:
    """Each word's index in `names`, or `NONE`."""
    return pc.index_in(words.cast(pa.string()), value_set=names).fill_null(NONE).to_numpy().astype(np.int64)


def decode(codes: ArrayLike, names: pa.Array) -> pa.Array:
    """The names of `codes`, with the empty string for `NONE`."""
    codes = np.asarray(codes, np.int64)
    return names.take(pa.array(codes, mask=codes == NONE)).fill_null("")

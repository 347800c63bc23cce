"""The compressed columns that a handoff is made of. Reading trusts no length, and stops at a budget of bytes."""

import lzma
import zlib
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from .content import BadHandoff

_RAW_DEFLATE = -15
_RAW_LZMA = ({"id": lzma.FILTER_LZMA2, "dict_size": 1 << 20, "lc": 4, "pb": 0},)
_DEFLATE, _LZMA = b"\0", b"\1"
_EPC_BYTES = 12
# An SGTIN-96 is 58 bits of product, which repeat, and 38 bits of serial, which may be noise. The two compress best
# apart, and so does the byte that has some of each.
_EPC_CUTS = (0, 7, 8, _EPC_BYTES)


def compress(data: bytes, *, thorough: bool = False) -> bytes:
    """A byte for the method, then the shortest of a few attempts. `thorough` is slow, and finds repeats far apart."""

    def deflate(strategy: int) -> bytes:
        compressor = zlib.compressobj(wbits=_RAW_DEFLATE, strategy=strategy)
        return _DEFLATE + compressor.compress(data) + compressor.flush()

    # In small random numbers, chance repeats cost more to point at than to spell out.
    attempts = [deflate(zlib.Z_DEFAULT_STRATEGY), deflate(zlib.Z_HUFFMAN_ONLY)]
    if thorough and data:
        attempts.append(_LZMA + lzma.compress(data, lzma.FORMAT_RAW, filters=_RAW_LZMA))
    return min(attempts, key=len)


def decompress(data: bytes, most_bytes: int) -> tuple[bytes, bytes]:
    """Undo `compress` on the start of `data`. Gives the result and the rest of `data`."""
    require(data[:1] in (_DEFLATE, _LZMA), "it does not decompress")
    is_lzma = data.startswith(_LZMA)
    method = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_RAW_LZMA) if is_lzma else zlib.decompressobj(_RAW_DEFLATE)
    try:
        plain = method.decompress(data[1:], most_bytes + 1)
    except (zlib.error, lzma.LZMAError):
        raise BadHandoff("damaged: it does not decompress") from None
    require_room(most_bytes - len(plain))
    require(method.eof, "it ends too early")
    return plain, method.unused_data


def require_room(left_bytes: int) -> None:
    if left_bytes < 0:
        raise BadHandoff("oversized: it expands beyond the limit")


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise BadHandoff(f"damaged: {otherwise}")


class ColumnWriter:
    def __init__(self) -> None:
        self.packed = bytearray()

    def blob(self, data: bytes) -> None:
        self.packed += compress(data)

    def integers(self, values: ArrayLike) -> None:
        """The width in bytes, then all lowest bytes, all second bytes and so on, with the sign in the lowest bit."""
        signed = np.asarray(values, np.int64)
        folded = ((signed << 1) ^ (signed >> 63)).view(np.uint64).astype("<u8")
        width = max(1, (int(folded.max(initial=0)).bit_length() + 7) // 8)
        self.blob(bytes([width]) + folded.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes())

    def steps(self, values: ArrayLike) -> None:
        """Integers that are close to the one before."""
        self.integers(np.diff(np.asarray(values, np.int64), prepend=0))

    def blobs(self, values: list[bytes]) -> None:
        self.integers([len(value) for value in values])
        self.packed += compress(b"".join(values), thorough=True)

    def texts(self, values: list[str]) -> None:
        self.blobs([value.encode() for value in values])

    def tag_ids(self, ids: pa.Array) -> None:
        """96-bit EPCs as their 12 bytes, and any other id as text."""
        is_epc = pc.match_substring_regex(ids, f"^[0-9A-F]{{{2 * _EPC_BYTES}}}$")
        self.integers(is_epc.to_numpy(zero_copy_only=False))
        epcs = np.frombuffer(bytes.fromhex("".join(ids.filter(is_epc).to_pylist())), np.uint8).reshape(-1, _EPC_BYTES)
        for first, last in pairwise(_EPC_CUTS):
            self.blob(epcs[:, first:last].tobytes())
        self.texts(ids.filter(pc.invert(is_epc)).to_pylist())


class ColumnReader:
    """Reads what `ColumnWriter` wrote. `count` is the length that a column must have."""

    def __init__(self, packed: bytes, budget_bytes: int) -> None:
        self.rest, self.budget_bytes = packed, budget_bytes

    def spend(self, size_bytes: int) -> None:
        """Account for memory before it is taken."""
        self.budget_bytes -= size_bytes
        require_room(self.budget_bytes)

    def blob(self) -> bytes:
        plain, self.rest = decompress(self.rest, self.budget_bytes)
        self.spend(len(plain))
        return plain

    def integers(self, count: int | None = None, within: range | None = None) -> NDArray[np.int64]:
        data = self.blob()
        require(data and 1 <= data[0] <= 8 and (len(data) - 1) % data[0] == 0, "a column has no valid width")
        planes = np.frombuffer(data, np.uint8, offset=1).reshape(data[0], (len(data) - 1) // data[0])
        require(count in (None, planes.shape[1]), "its columns differ in length")
        self.spend(8 * planes.shape[1])
        octets = np.zeros((planes.shape[1], 8), np.uint8)
        octets[:, : len(planes)] = planes.T
        folded = octets.view("<u8").ravel()
        return checked((folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64), within)

    def steps(self, count: int | None, within: range) -> NDArray[np.int64]:
        return checked(np.cumsum(self.integers(count)), within)

    def blobs(self, count: int | None = None) -> list[bytes]:
        lengths = self.integers(count, range(self.budget_bytes))
        self.spend(32 * len(lengths))  # Python's own cost of each object
        data = self.blob()
        require(lengths.sum() == len(data), "its columns differ in length")
        return [data[first:last] for first, last in pairwise([0, *np.cumsum(lengths).tolist()])]

    def texts(self, count: int | None = None) -> list[str]:
        return [text(value) for value in self.blobs(count)]

    def tag_ids(self) -> pa.Array:
        is_epc = self.integers(within=range(2)).astype(np.bool_)
        count = int(is_epc.sum())
        self.spend(4 * _EPC_BYTES * count)
        epcs = np.empty((count, _EPC_BYTES), np.uint8)
        for first, last in pairwise(_EPC_CUTS):
            part = np.frombuffer(self.blob(), np.uint8)
            require(len(part) == count * (last - first), "its columns differ in length")
            epcs[:, first:last] = part.reshape(count, last - first)
        digits = np.frombuffer(epcs.tobytes().hex().upper().encode(), f"S{2 * _EPC_BYTES}")
        others = self.texts(len(is_epc) - count)
        both = pa.concat_arrays([pa.array(digits, pa.string()), pa.array(others, pa.string())])
        return both.take(np.where(is_epc, np.cumsum(is_epc), count + np.cumsum(~is_epc)) - 1)

    def look_up(self, names: pa.Array, index: NDArray[np.int64]) -> pa.Array:
        """The names at these places. Many references to one long name are an expansion like any other."""
        self.spend(int(pc.binary_length(names).to_numpy()[checked(index, range(len(names)))].sum(dtype=np.int64)))
        return names.take(index)


def checked(values: NDArray[np.int64], within: range | None) -> NDArray[np.int64]:
    require(within is None or np.all((values >= within.start) & (values < within.stop)), "a value is out of range")
    return values


def text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise BadHandoff("damaged: a name is not UTF-8") from None

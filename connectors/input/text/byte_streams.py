"""From a file's bytes to blocks of whole lines: compression, byte-order marks, encodings and line ends."""

import codecs
import gzip
import itertools
import os
import zlib
from collections.abc import Iterable, Iterator
from io import BufferedReader

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError
from ..base import limits

BLOCK_BYTES = 16 << 20
HEAD_BYTES = 1 << 16
GZIP_MAGIC = b"\x1f\x8b"

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "this is a workbook or a zip archive: save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "this is an Excel workbook: save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "this file is compressed with zstd: unpack it, or use gzip",
    b"\xfd7zXZ": "this file is compressed with xz: unpack it, or use gzip",
    b"BZh9": "this file is compressed with bzip2: unpack it, or use gzip",
}


def unpacked(stream: BufferedReader, file: str, *, live: bool = False) -> Iterator[bytes]:
    """The bytes of a stream, gzipped or not. `live` hands on what has arrived instead of waiting for a full block."""
    source = gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(GZIP_MAGIC) else stream
    try:
        while chunk := source.read1(BLOCK_BYTES) if live else source.read(_to_line_end(source)):
            yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is cut short or damaged ({error}): copy the file again", file) from None


def as_text(chunks: Iterator[bytes], file: str, encoding: str | None) -> Iterator[bytes]:
    """UTF-8 where the file's mark or the user names the encoding. Else the bytes as they are, for `cells` to judge."""
    first = next(chunks, b"")
    for magic, cause in _NOT_TEXT.items():
        if first.startswith(magic):
            raise InputError(cause, file)
    encoding = _marked_encoding(first) or encoding or "utf-8"
    chunks = itertools.chain([first.removeprefix(codecs.BOM_UTF8)], chunks)
    if codecs.lookup(encoding).name != "utf-8":
        chunks = _transcoded(chunks, file, encoding)
    first = next(chunks, b"")
    head, chunks = first[:HEAD_BYTES], itertools.chain([first], chunks)
    if b"\r" in head.rstrip(b"\r") and b"\n" not in head:
        return (chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") for chunk in chunks)
    if b"\r\r\n" in head:  # What Python's csv module writes on Windows, and so sllurp.
        return (chunk.replace(b"\r", b"") for chunk in chunks)
    return chunks


def line_blocks(chunks: Iterable[bytes], file: str) -> Iterator[tuple[bytes, int, int]]:
    """Blocks of whole lines, each with the number of its first line and its count of lines."""
    rest, line = b"", 1
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1
        block, rest = (rest + chunk[:end], chunk[end:]) if end else (b"", rest + chunk)
        count = count_of(block, b"\n")
        _refuse_long_lines(block, file, line)
        _refuse_long_lines(rest, file, line + count)
        if block:
            yield block, line, count
        line += count
    if rest:
        yield rest, line, 1


def count_of(block: bytes, byte: bytes) -> int:
    """`block.count(byte)`, but faster: numpy compares with vector instructions, in steps that stay in cache."""
    data, step = np.frombuffer(block, np.uint8), 1 << 18
    return sum(np.count_nonzero(data[start : start + step] == byte[0]) for start in range(0, len(data), step))


def line_starts(block: bytes) -> NDArray[np.int64]:
    """Where each line starts, and where the last one ends."""
    inner = np.flatnonzero(np.frombuffer(block, np.uint8)[:-1] == ord("\n")) + 1
    return np.concatenate([[0], inner, [len(block)]])


def _to_line_end(stream: BufferedReader | gzip.GzipFile) -> int:
    """About a block's length. Where it ends with a line, the block need not be copied to mend its edges."""
    if isinstance(stream, gzip.GzipFile) or not stream.seekable():
        return BLOCK_BYTES
    return BLOCK_BYTES + os.pread(stream.fileno(), HEAD_BYTES, stream.tell() + BLOCK_BYTES).find(b"\n") + 1


def _refuse_long_lines(block: bytes, file: str, first_line: int) -> None:
    start = 0
    while len(block) - start > limits.LINE_BYTES:
        end = block.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            cause = f"the line is longer than the limit of {limits.LINE_BYTES:,} bytes: is this the right file?"
            raise InputError(cause, file, first_line + block.count(b"\n", 0, start))
        start = end + 1


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: a file starts with ASCII, so every other byte is zero.
    even, odd = head[0:16:2], head[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if odd and all(odd) and not any(even) else None


def _is_utf8(chunk: bytes) -> bool:
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(chunk).isascii()
    except UnicodeDecodeError:
        return False


def _transcoded(chunks: Iterator[bytes], file: str, encoding: str) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    # --encoding holds for all files of a site, and some of them may be UTF-8. The first accent tells.
    may_be_utf8 = "a".encode(encoding) == b"a"
    try:
        for chunk in chunks:
            if may_be_utf8 and not chunk.isascii():
                may_be_utf8 = False
                if _is_utf8(chunk):
                    yield from itertools.chain([chunk], chunks)
                    return
            text = decoder.decode(chunk)
            line += text.count("\n")
            yield text.encode()
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise InputError(f"the text is not valid {encoding}: give the right --encoding", file, line) from None

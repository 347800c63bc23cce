"""The file of `--record`, in the form of reads.csv, and beside it the rows that were set aside."""

import fcntl
import io
import os
from pathlib import Path

import pyarrow as pa

from ....errors import InputError
from ....inference.tables import READS
from ...input import REJECTED
from ...input.base import limits
from ...input.base.rows import rejected_table
from ...output.cells import reads_with_decimal_points, write_csv

_HEADER = ",".join(READS.names).encode() + b"\n"


class Recording:
    """An existing recording is continued, and so is one that is emptied meanwhile."""

    def __init__(self, path: Path) -> None:
        self.path, self.rejected_path = path, path.with_name(f"{path.name}.rejected")
        if path.exists() and not path.is_file():
            raise InputError("--record takes a plain file, which is continued if it exists", path)
        try:
            self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}; give --record another file", path) from None
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another gateway is recording to this file", self.path) from None
        if not self.size:
            self.add(b"")
            _sync_folder(self.path.parent)
        elif os.pread(self._file, len(_HEADER), 0) != _HEADER:
            cause = f"exists, and does not start with {_HEADER.decode().strip()}, so it is no recording to continue"
            raise InputError(f"{cause}; give --record another file", self.path)

    @property
    def size(self) -> int:
        return os.fstat(self._file).st_size

    def mend(self, start: int = 0, lines: bytes = b"") -> None:
        """Undo a crash. Complete the `lines` that were being added at `start`, or else set aside half a line."""
        written = self.size - start
        if 0 <= written < len(lines) and os.pread(self._file, written, start) == lines[:written]:
            self.add(lines[written:])
        tail = os.pread(self._file, limits.LINE_BYTES, max(self.size - limits.LINE_BYTES, 0))
        if half := tail.rpartition(b"\n")[2]:
            self.set_aside(rejected_table([(self.path.name, 0, "the recording ended in the middle of a line", half)]))
            os.ftruncate(self._file, self.size - len(half))

    def add(self, lines: bytes) -> None:
        """Returns when they are on the disk. After an `OSError` the file is as it was."""
        size = self.size
        left = memoryview(lines if size else _HEADER + lines)
        try:
            while left:
                left = left[os.write(self._file, left) :]
            os.fsync(self._file)
        except OSError as error:
            os.ftruncate(self._file, size)
            raise OSError(f"{self.path}: {error.strerror}") from error

    def set_aside(self, rejected: pa.Table) -> None:
        with self.rejected_path.open("ab") as file:
            file.write(_csv(rejected.select(REJECTED.names), header=not file.tell()))
            file.flush()
            os.fsync(file.fileno())

    def close(self) -> None:
        os.close(self._file)


def as_lines(reads: pa.Table) -> bytes:
    return _csv(reads_with_decimal_points(reads), header=False) if len(reads) else b""


def _csv(table: pa.Table, *, header: bool = True) -> bytes:
    text = io.BytesIO()
    write_csv(table, text, sort=False)
    return text.getvalue() if header else text.getvalue().partition(b"\n")[2]


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

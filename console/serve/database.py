"""The SQLite file. It holds nothing that the files or topics do not, so one that is of no use is made anew."""

import fcntl
import hashlib
import itertools
import secrets
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib import resources
from pathlib import Path

from ...errors import InputError

_SCHEMA = resources.files(__package__).joinpath("schema.sql").read_text("utf-8")
_SCHEMA_VERSION = zlib.crc32(_SCHEMA.encode()) >> 1
_CACHE_KIB = 200_000
_WAL_BYTES = 1 << 26


class Unavailable(Exception):
    """There is no whole database to answer from just now."""


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


class Database:
    """One thread at a time writes, and any number read. A second server of the same source gets a file of its own."""

    def __init__(self, folder: Path, source: str) -> None:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.path = self._claim(folder.absolute(), digest(source))
            self._writer = self._open()
        except (OSError, sqlite3.Error) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"cannot hold the database ({cause}); choose another --database", folder) from error
        self._start, self._commits = secrets.token_hex(4), 0

    @property
    def version(self) -> str:
        """Differs after each change, also from that of an earlier server."""
        return f"{self._start}-{self._commits}"

    @property
    def is_lost(self) -> bool:
        return not self.path.exists()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, also under `kill -9`."""
        changes = self._writer.total_changes
        with self._writer:
            yield self._writer
        self._commits += self._writer.total_changes > changes

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """The database as it is at the first query, whatever is written meanwhile."""
        try:
            with closing(sqlite3.connect(f"{self.path.as_uri()}?mode=ro", uri=True)) as connection:
                connection.row_factory = sqlite3.Row
                connection.execute("BEGIN")
                yield connection
        except sqlite3.OperationalError as error:
            raise Unavailable(f"the database cannot be read just now ({error})") from error

    def clear(self) -> None:
        self._writer.close()
        self._writer = self._create()
        self._commits += 1

    def close(self) -> None:
        self._writer.close()
        self._lock.close()

    def _claim(self, folder: Path, name: str) -> Path:
        for number in itertools.count(1):
            self._lock = (folder / f"{name}-{number}.lock").open("wb")
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                self._lock.close()
        return folder / f"{name}-{number}.sqlite"

    def _open(self) -> sqlite3.Connection:
        try:
            with closing(sqlite3.connect(self.path)) as found:
                is_current = found.execute("PRAGMA user_version").fetchone() == (_SCHEMA_VERSION,)
                is_sound = is_current and found.execute("PRAGMA quick_check(1)").fetchone() == ("ok",)
        except sqlite3.DatabaseError:
            is_sound = False
        return self._connect() if is_sound else self._create()

    def _create(self) -> sqlite3.Connection:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        for suffix in ("", "-wal", "-shm"):
            Path(f"{self.path}{suffix}").unlink(missing_ok=True)
        connection = self._connect()
        connection.executescript(f"BEGIN; {_SCHEMA} PRAGMA user_version = {_SCHEMA_VERSION}; COMMIT;")
        return connection

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, check_same_thread=False)
        # A power cut may undo the last commits, and their offsets with them, so they are read again.
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY;"
            f"PRAGMA cache_size = -{_CACHE_KIB}; PRAGMA journal_size_limit = {_WAL_BYTES};"
        )
        return connection

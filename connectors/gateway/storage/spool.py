"""A queue on disk of the frames that Kafka has yet to acknowledge, in SQLite, with a little state beside it."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from ....errors import InputError

VERSION = 1

_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS queue (id INTEGER PRIMARY KEY AUTOINCREMENT, frame BLOB NOT NULL, tick_ms INTEGER);
CREATE TABLE IF NOT EXISTS state (name TEXT PRIMARY KEY, value BLOB NOT NULL);
PRAGMA user_version = {VERSION};
"""
_SETTINGS = ("locking_mode = EXCLUSIVE", "auto_vacuum = FULL", "journal_mode = WAL", "journal_size_limit = 8000000")
_ROW_BYTES = 24


class Entry(NamedTuple):
    """The tick may be sent once Kafka has the frame, which can be empty, and all before it."""

    frame: bytes
    tick_ms: int | None


class Spool:
    """For any thread, and one process. A failure of the disk raises `OSError`, and changes nothing."""

    def __init__(self, folder: Path, topic: str, limit_bytes: int) -> None:
        self.folder, self.limit_bytes = folder, limit_bytes
        self.filled = threading.Event()
        """Set whenever something is added."""
        self._lock = threading.Lock()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(folder / "spool.db", timeout=0, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot hold the spool ({error}); give another --spool", folder) from None
        try:
            self._open(topic)
        except (sqlite3.Error, InputError) as error:
            self._db.close()
            if isinstance(error, InputError):
                raise
            cause = "another gateway is using it" if "locked" in str(error) else str(error)
            raise InputError(f"this spool cannot be opened: {cause}. Give another --spool", folder) from None

    def _open(self, topic: str) -> None:
        for setting in _SETTINGS:
            self._db.execute(f"PRAGMA {setting}")
        if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            cause = f"this spool has version {version} and this release reads up to {VERSION}; upgrade rfinfer"
            raise InputError(cause, self.folder)
        self._db.executescript(_SCHEMA)
        if (owner := self.state("topic")) not in (None, topic.encode()):
            raise InputError(f"this is the spool of {owner.decode()}; give {topic} another --spool", self.folder)
        sizes = "SELECT total(length(frame)), count(*) FROM queue"
        size, count = self._db.execute(sizes).fetchone()
        self.bytes: int = int(size) + count * _ROW_BYTES
        self.add([], {"topic": topic.encode()}, durable=True)

    @property
    def is_full(self) -> bool:
        return self.bytes >= self.limit_bytes

    def state(self, name: str) -> bytes | None:
        with self._lock:
            found = self._db.execute("SELECT value FROM state WHERE name = ?", [name]).fetchone()
        return bytes(found[0]) if found else None

    def add(self, entries: Sequence[Entry], state: Mapping[str, bytes], *, durable: bool) -> None:
        """All or nothing. It outlives the process at once, and if `durable` a loss of power too."""
        with self._transaction(durable):
            self._db.executemany("INSERT INTO queue (frame, tick_ms) VALUES (?, ?)", entries)
            self._db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", state.items())
            self._db.commit()
            self.bytes += _size(entries)
        self.filled.set()

    def oldest(self, most_bytes: int) -> tuple[int, list[Entry]]:
        """The first entries, until they pass `most_bytes`, and the number by which to `drop` them."""
        last, entries, size = 0, [], 0
        with self._transaction(False), closing(self._db.execute("SELECT * FROM queue ORDER BY id")) as rows:
            while size < most_bytes and (row := rows.fetchone()):
                last = row[0]
                entries.append(Entry(*row[1:]))
                size += _size(entries[-1:])
        return last, entries

    def drop(self, last: int, entries: Sequence[Entry]) -> None:
        with self._transaction(False):
            self._db.execute("DELETE FROM queue WHERE id <= ?", [last])
            self._db.commit()
            self.bytes -= _size(entries)

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def _transaction(self, durable: bool) -> Iterator[None]:
        try:
            with self._lock, self._db:
                self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                yield
        except sqlite3.Error as error:
            raise OSError(f"{self.folder}: {error}") from error


def _size(entries: Sequence[Entry]) -> int:
    return sum(len(entry.frame) + _ROW_BYTES for entry in entries)

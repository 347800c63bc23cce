"""What the gateway knows of each reader, and the notices when that changes."""

from dataclasses import dataclass
from typing import NamedTuple

from pydantic import BaseModel

MOST_READERS = 10_000
"""Further ones' reads are taken, but they get no notices."""

# A clock is wrong beyond the first, and right again within the second.
_WRONG_MS, _RIGHT_MS = 10_000, 5000
# A backlog is behind too, but it gains. A clock stays behind by the same, within this much for this long.
_STEADY_MS, _STEADY_FOR_MS = 2000, 10_000
_LONGEST_BACKLOG_MS = 86_400_000
_MISSED_HEARTBEATS, _LEAST_SILENCE_MS = 3, 10_000
_OVERFLOW_EVERY_MS = 1000


class Notice(NamedTuple):
    time: int
    notice: str
    subject: str
    detail: str


class HealthState(BaseModel):
    """The notices that a later one must end, also after a restart."""

    wrong_clocks: set[str] = set()
    spool_full: bool = False


@dataclass
class _Reader:
    connected: bool | None = None
    detail: str = ""
    reads: int = 0
    posted_ms: int | None = None
    silence_ms: int | None = None
    """After how long without a POST it is lost. None for a reader that posts only when it has reads."""
    behind: tuple[int, int] | None = None
    """By how much its reads have been behind, and since when."""
    overflow_ms: int = 0


class Health:
    def __init__(self, state: HealthState) -> None:
        self._state = state
        self._readers: dict[str, _Reader] = {}
        self._notices: list[Notice] = []

    def take(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def status(self) -> dict[str, dict[str, object]]:
        """May be called from any thread."""
        return {
            name: {
                "connected": one.connected,
                "detail": one.detail,
                "reads": one.reads,
                "clock_wrong": self.is_off(name),
            }
            for name, one in sorted(self._readers.copy().items())
        }

    def is_off(self, name: str) -> bool:
        return name in self._state.wrong_clocks

    def connection(self, name: str, connected: bool, detail: str, now_ms: int) -> bool:
        """Returns whether that is news."""
        if (reader := self._reader(name)) is None:
            return False
        is_news, reader.connected, reader.detail = reader.connected != connected, connected, detail
        if is_news:
            self._notices.append(Notice(now_ms, "connection_made" if connected else "connection_lost", name, detail))
        return is_news

    def posted(self, name: str, is_empty: bool, now_ms: int) -> None:
        """A reader that posts empty batches is known to do so at a steady pace."""
        if reader := self._reader(name):
            if is_empty and reader.posted_ms is not None and reader.connected:
                silence_ms = _MISSED_HEARTBEATS * (now_ms - reader.posted_ms)
                reader.silence_ms = max(silence_ms, reader.silence_ms or _LEAST_SILENCE_MS)
            reader.posted_ms = now_ms

    def missed(self, since_ms: int, now_ms: int) -> list[tuple[str, str]]:
        """The readers whose POSTs have stopped, of which none was refused after `since_ms`, each with a detail."""
        return [
            (name, f"no POST for {reader.silence_ms // 1000} s")
            for name, reader in self._readers.items()
            if reader.connected
            and reader.silence_ms
            and now_ms - max(reader.posted_ms or 0, since_ms) > reader.silence_ms
        ]

    def overflow(self, name: str, now_ms: int) -> None:
        if (reader := self._reader(name)) and now_ms - reader.overflow_ms >= _OVERFLOW_EVERY_MS:
            reader.overflow_ms = now_ms
            self._notices.append(Notice(now_ms, "reader_overflow", name, "its buffer was full, and it dropped reads"))

    def hear(self, name: str, reads: int, latest_ms: int, now_ms: int) -> None:
        if (reader := self._reader(name)) is None:
            return
        reader.reads += reads
        age_ms = now_ms - latest_ms
        if _WRONG_MS < age_ms <= _LONGEST_BACKLOG_MS:
            if reader.behind is None or abs(age_ms - reader.behind[0]) > _STEADY_MS:
                reader.behind = (age_ms, now_ms)
            if now_ms - reader.behind[1] < _STEADY_FOR_MS:
                return
        else:
            reader.behind = None
        self.clock(name, -age_ms, now_ms)

    def clock(self, name: str, ahead_ms: int, now_ms: int) -> None:
        if abs(ahead_ms) > _WRONG_MS:
            side = "ahead of" if ahead_ms > 0 else "behind"
            self.distrust(name, f"its time is {round(abs(ahead_ms) / 1000):,} s {side} the gateway's", now_ms)
        elif abs(ahead_ms) < _RIGHT_MS and self.is_off(name):
            self._state.wrong_clocks.remove(name)
            self._notices.append(Notice(now_ms, "clock_right", name, ""))

    def distrust(self, name: str, detail: str, now_ms: int) -> None:
        if not self.is_off(name) and self._reader(name):
            self._state.wrong_clocks.add(name)
            self._notices.append(Notice(now_ms, "clock_wrong", name, detail))

    def spool(self, gateway: str, refusal: str | None, now_ms: int) -> None:
        if self._state.spool_full != bool(refusal):
            self._state.spool_full = bool(refusal)
            self._notices.append(Notice(now_ms, "spool_full" if refusal else "spool_free", gateway, refusal or ""))

    def _reader(self, name: str) -> _Reader | None:
        if name and name not in self._readers and len(self._readers) < MOST_READERS:
            self._readers[name] = _Reader()
        return self._readers.get(name)

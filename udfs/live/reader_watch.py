"""Notices of readers that stop sending, or whose clock is wrong, while it lasts.

Inference says `reader_down` only when the tags bear it out, which for a lone reader may be once it is back. This looks
at nothing but what each reader sends, so a silent one may also stand at a shelf that has been emptied.

State: two times for each reader that is sending, and the names of those with a notice.
"""

from collections.abc import Collection, Iterator, Mapping

from pydantic import BaseModel

from ...inference.site import Site
from .site_clock import MAX_SKEW_MS

Notice = tuple[int, str, str, str]
"""A row of `NOTICES`."""

_MINUTE_MS = 60_000
# A reader is missed after this silence, if it had been sending for so long without one.
_SILENCE_MS, _STEADY_MS = 120_000, 300_000
_ANTENNA = "/"


def occasional_readers(site: Site) -> frozenset[str]:
    """The readers that send only when something comes by, so that their silence means nothing."""
    steady: dict[str, bool] = {}
    for reader in site.readers:
        name = reader.id.rpartition(_ANTENNA)[0] or reader.id
        steady[name] = steady.get(name, False) or (reader.role in (None, "shelf") and reader.reports == "all")
    return frozenset(name for name in steady if not steady[name])


class ReaderWatch(BaseModel):
    """Its fields are its whole state. `now_ms` is the site's time. The antennas of a reader count as one."""

    sending: dict[str, tuple[int, int]] = {}
    """Since when each reader has been sending, and its latest read."""
    silent: set[str] = set()
    behind_since_ms: dict[str, int] = {}
    wrong_clocks: set[str] = set()
    checked_ms: int = 0

    def hear(self, latest_ms: Mapping[str, int], now_ms: int) -> Iterator[Notice]:
        """Take the time of each reader's latest read."""
        for reader, time_ms in sorted(latest_ms.items()):
            if reader in self.silent:
                self.silent.remove(reader)
                yield max(time_ms, now_ms), "reader_heard", reader, ""
            since_ms, last_ms = self.sending.get(reader, (time_ms, time_ms))
            if time_ms >= now_ms - MAX_SKEW_MS:
                self.sending[reader] = (since_ms, max(time_ms, last_ms))
                self.behind_since_ms.pop(reader, None)
                if reader in self.wrong_clocks:
                    self.wrong_clocks.remove(reader)
                    yield now_ms, "clock_right", reader, ""
                continue
            self.sending.pop(reader, None)
            # A backlog is behind as well, but not for long.
            if now_ms - self.behind_since_ms.setdefault(reader, now_ms) >= _MINUTE_MS:
                yield from self.distrust({reader: f"its time is {(now_ms - time_ms) // 1000:,} s behind"}, now_ms)

    def distrust(self, faults: Mapping[str, str], now_ms: int) -> Iterator[Notice]:
        """Take what is wrong with each of these readers' clocks."""
        for reader in sorted(faults.keys() - self.wrong_clocks):
            self.wrong_clocks.add(reader)
            self.sending.pop(reader, None)
            yield now_ms, "clock_wrong", reader, faults[reader]

    def check(self, now_ms: int, occasional: Collection[str]) -> Iterator[Notice]:
        """Look for silences, once in each minute."""
        minute_ms = now_ms - now_ms % _MINUTE_MS
        if minute_ms <= self.checked_ms:
            return
        self.checked_ms = minute_ms
        for reader, (since_ms, last_ms) in list(self.sending.items()):
            if last_ms < minute_ms - _SILENCE_MS:
                del self.sending[reader]
                if last_ms - since_ms >= _STEADY_MS and reader not in occasional:
                    self.silent.add(reader)
                    yield last_ms, "reader_silent", reader, ""

"""The gateway's ticks: how far the site's time may go, so that reads which are still on their way do not become late.

    all is well             the time of the latest read, running on while none come, and `grace_ms` ago
    a connection is lost    it stands still until the reader is back, at most `patience_ms`
    a backlog comes in      it follows the backlog
    nothing could be taken  it stands still for three times as long, since senders retry ever more slowly

Times called `now_ms` are this machine's, and ticks are never ahead of those.
"""

from collections import deque

from pydantic import BaseModel

# How long a reader that is back, or in the midst of its backlog, may pause.
_PAUSE_MS = 3000
_CATCH_UP_PER_OUTAGE = 3
_STILL = 0


class TickerState(BaseModel):
    """What outlives a restart."""

    tick_ms: int | None = None
    """None until the first read."""
    behind_ms: int = 0
    """The least age that a read has had on arriving."""
    ticked_at_ms: int = 0
    paused_until_ms: int = 0


class Ticker:
    def __init__(self, state: TickerState, grace_ms: int, patience_ms: int) -> None:
        self._state, self._grace_ms, self._patience_ms = state, grace_ms, patience_ms
        self._behind = deque([(0, state.behind_ms)])
        self._is_restarted = state.tick_ms is not None
        self._holds: dict[str, tuple[int, int]] = {}
        """By reader: the time that ticks may not pass, and until when."""

    def start(self, earliest_ms: int, now_ms: int) -> int | None:
        """The tick that goes before these reads, if they are the first."""
        state = self._state
        if state.tick_ms is not None:
            return None
        earliest_ms = min(earliest_ms, now_ms)
        state.tick_ms, state.behind_ms, state.ticked_at_ms = earliest_ms - self._grace_ms, now_ms - earliest_ms, now_ms
        self._behind = deque([(0, state.behind_ms)])
        return state.tick_ms

    def hear(self, reader: str, latest_ms: int, now_ms: int, *, wrong_clock: bool = False) -> None:
        state, age_ms = self._state, max(now_ms - latest_ms, 0)
        if age_ms < state.behind_ms:
            state.behind_ms = age_ms
            self._behind.append((now_ms, age_ms))
        lag_ms = age_ms - state.behind_ms
        is_in_time = state.tick_ms is not None and latest_ms >= state.tick_ms and not wrong_clock
        if lag_ms > self._grace_ms and (lag_ms <= self._patience_ms or is_in_time):
            self._holds[reader] = (latest_ms, now_ms + _PAUSE_MS)
        else:
            self._holds.pop(reader, None)

    def lost(self, reader: str, now_ms: int) -> None:
        self._holds[reader] = (_STILL, now_ms + self._patience_ms)

    def back(self, reader: str, now_ms: int) -> None:
        if reader in self._holds:
            self._holds[reader] = (self._holds[reader][0], now_ms + min(_PAUSE_MS, self._patience_ms))

    def tick(self, now_ms: int) -> int | None:
        """Call it at least once a second while reads can be taken. A longer gap counts as an outage."""
        state = self._state
        if state.tick_ms is None:
            return None
        gap_ms = now_ms - state.ticked_at_ms
        if self._is_restarted or gap_ms > max(self._grace_ms, _PAUSE_MS):
            wait_ms = min(_CATCH_UP_PER_OUTAGE * max(gap_ms, _PAUSE_MS), self._patience_ms)
            state.paused_until_ms = max(state.paused_until_ms, now_ms + wait_ms)
        state.ticked_at_ms, self._is_restarted = now_ms, False
        then_ms = now_ms - self._grace_ms
        while len(self._behind) > 1 and self._behind[1][0] <= then_ms:
            self._behind.popleft()
        self._holds = {reader: hold for reader, hold in self._holds.items() if hold[1] > now_ms}
        if now_ms >= state.paused_until_ms:
            due_ms = min([then_ms - self._behind[0][1], *(time_ms for time_ms, _ in self._holds.values())])
            state.tick_ms = max(state.tick_ms, due_ms)
        return state.tick_ms

"""What time it is at a live site, as a function of what its topics hold and of when the broker received it.

    a publisher ticks:   the clock is the earliest tick of all publishers heard within `patience_s`
    none does:           the clock follows the reads, `grace_s` behind, and runs on by itself while they pause
    Kafka took nothing:  but for ticks it stands still, and then waits for what the senders have kept back
    a recording ended:   the clock rests until something new comes

`arrival_ms` is always the broker's time. Nothing here looks at this machine's clock, so a replay gives the same.
"""

import heapq
from collections.abc import Mapping

from pydantic import BaseModel, ConfigDict, Field

# A read further ahead of its arrival than this is set aside. One that is nearer has the broker's clock as witness.
MAX_SKEW_MS = 300_000
# In a recording, a lone reader that is further ahead of all others is never believed.
_MAX_LEAD_MS = 86_400_000
_NEVER = -(2**62)
# Senders retry ever more slowly, so that one may return as long after an outage as the outage lasted.
_CATCH_UP_PER_OUTAGE = 3


class Timing(BaseModel):
    """How long a site's clock waits."""

    model_config = ConfigDict(frozen=True)

    grace_s: int = Field(default=5, ge=0, description="How long time waits for reads that are on their way.")
    patience_s: int = Field(default=300, ge=1, description="How long it waits for a publisher that has ticked.")
    lookup_s: int = Field(default=30, ge=0, description="How long it waits for a peer to answer a lookup.")
    catch_up_s: int = Field(default=60, ge=0, description="How long it waits for senders after an outage of Kafka.")


class SiteClock(BaseModel):
    """Its fields are its whole state. `now_ms` is None until the first read or tick, and never goes back."""

    now_ms: int | None = None
    resting: bool = False
    ticks: dict[str, tuple[int, int]] = {}
    """By publisher: its latest tick, and when that arrived."""
    leaders: dict[str, int] = {}
    """The two readers with the latest reads, and the times of those."""
    believed_ms: int = _NEVER
    """The latest time that a tick, two readers, or a reader and the broker have shown."""
    believed_at_ms: int = _NEVER
    heard_at_ms: int = _NEVER
    end_ms: int | None = None
    holds: list[tuple[int, int]] = []
    """The times of the broker between which the clock stands still: in order, apart, and not yet over."""
    held: bool = False
    owed: tuple[int, int] | None = None
    """In a hold: a time that was believed, and when."""

    def hold(self, start_ms: int, end_ms: int, timing: Timing) -> None:
        """Take a time of the broker, still ahead of `advance`, in which a partition of the reads took nothing."""
        wait_ms = min(_CATCH_UP_PER_OUTAGE * (end_ms - start_ms), timing.catch_up_s * 1000)
        joined: list[tuple[int, int]] = []
        for start, end in sorted([*self.holds, (start_ms, end_ms + wait_ms)]):
            if joined and start <= joined[-1][1]:
                joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
            else:
                joined.append((start, end))
        self.holds = joined

    def hear(self, latest_ms: Mapping[str, int], arrival_ms: int) -> None:
        """Take the time of each reader's latest read. The antennas of a reader count as one, as they share a clock."""
        self.resting, self.heard_at_ms = False, arrival_ms
        times = dict(self.leaders)
        for reader, time_ms in latest_ms.items():
            times[reader] = max(times.get(reader, _NEVER), min(time_ms, arrival_ms))
        self.leaders = dict(heapq.nlargest(2, times.items(), key=lambda entry: (entry[1], entry[0])))
        first, second = max(self.leaders.values()), min(self.leaders.values())
        self._believe(first if first > arrival_ms - MAX_SKEW_MS else second, arrival_ms)

    def tick(self, publisher: str, time_ms: int, arrival_ms: int) -> None:
        time_ms = min(time_ms, arrival_ms)
        self.resting = False
        self.ticks[publisher] = (max(time_ms, self.ticks.get(publisher, (_NEVER,))[0]), arrival_ms)
        self._believe(time_ms, arrival_ms)

    def end(self, publisher: str, last_read_ms: int) -> None:
        self.ticks.pop(publisher, None)
        self.end_ms = max(last_read_ms, self.end_ms or _NEVER)

    def take_end(self) -> int | None:
        """The time of the last read, once all publishers have ended. A recording behind the clock ends nothing."""
        if self.ticks or self.end_ms is None:
            return None
        end_ms, self.end_ms = self.end_ms, None
        return end_ms if self.now_ms is None or end_ms >= self.now_ms else None

    def rest_at(self, time_ms: int) -> None:
        """What comes next is a new recording, which the readers of this one cannot vouch for."""
        self.now_ms, self.resting, self.leaders, self.believed_ms = time_ms, True, {}, _NEVER
        self.owed = None

    def advance(self, arrival_ms: int, timing: Timing) -> None:
        """Move to where the clock is at that time of the broker. Calls in between change nothing."""
        while self.holds and self.holds[0][0] < arrival_ms:
            if not self.held:
                self._run(self.holds[0][0], timing)
                self.held = True
            if arrival_ms <= self.holds[0][1] and self.now_ms is not None:
                self._stand(timing)
                return
            if arrival_ms <= self.holds[0][1]:
                break
            self.holds, self.held, self.owed = self.holds[1:], False, None
        self._run(arrival_ms, timing)

    def _stand(self, timing: Timing) -> None:
        """An idle partition looks like an outage for as long as the job, and with it the pulses, are away. So while
        reads keep coming, the clock follows them in steps that leave `patience_s` for the rest."""
        assert self.now_ms is not None
        if self.ticks:
            self.now_ms = max(self.now_ms, min(time_ms for time_ms, _ in self.ticks.values()))
        elif self.owed is None or self.heard_at_ms - self.owed[1] > timing.patience_s * 1000:
            if self.owed is not None:
                self.now_ms = max(self.now_ms, self.owed[0] - timing.grace_s * 1000)
            self.owed = (self.believed_ms, self.heard_at_ms)

    def _run(self, arrival_ms: int, timing: Timing) -> None:
        patient_from_ms = arrival_ms - timing.patience_s * 1000
        self.ticks = {publisher: tick for publisher, tick in self.ticks.items() if tick[1] >= patient_from_ms}
        if self.ticks:
            target_ms = min(time_ms for time_ms, _ in self.ticks.values())
        elif self.resting or self.believed_ms == _NEVER:
            return
        else:
            target_ms = arrival_ms + self._offset_ms(arrival_ms, timing) - timing.grace_s * 1000
        self.now_ms = target_ms if self.now_ms is None else max(self.now_ms, target_ms)

    def _believe(self, time_ms: int, arrival_ms: int) -> None:
        if time_ms > self.believed_ms:
            self.believed_ms, self.believed_at_ms = time_ms, arrival_ms

    def _offset_ms(self, arrival_ms: int, timing: Timing) -> int:
        """How far the site's time is from the broker's."""
        offset_ms = self.believed_ms - self.believed_at_ms
        first_ms = max(self.leaders.values(), default=_NEVER)
        # Once all is quiet, no other reader's reads are still to come, and the last reader needs no witness.
        if arrival_ms - self.heard_at_ms > timing.grace_s * 1000 and first_ms - self.believed_ms < _MAX_LEAD_MS:
            return max(offset_ms, first_ms - self.heard_at_ms)
        return offset_ms

"""One global view at one site: each object's unbroken run of the condition, joined to what it brought along.

With LONGER THAN, a run's rows wait here and go to SQL together when it comes due. So the pattern holds no state in
between, a handoff may come late, and an alert has its exact time whatever the heartbeats' are:

    condition   false  true  true  unknown  true        true  false
    phase              start during         during due        end
                       |<--------- limit --------->|

A run does not come due while its condition is unknown. The unknown stretch counts once the condition holds again,
but for a temperature only if it lasted no longer than a reading holds.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from operator import attrgetter
from typing import Any

from ...errors import RfinferError
from ...inference.handoff import KEEP_S
from .match_codec import MAX_ROWS, BadMatch, Cells, Match, decode, encode, layout_of
from .rows import RunRow
from .sensors_and_routes import HOLD_MS

VERSION = 2

# An object that comes back after leaving through an exit may have been at another site. Its alert waits this long
# for that site's handoff, which may say that the run has ended or has already alerted.
HANDOFF_WAIT_MS = 600_000
# An alert that falls later than this after a sensor's last reading waits for the next, since the sensor may be dead.
FRESH_MS = 900_000
# A match that has left or been announced waits this long for its object. A journey can take weeks.
MATCH_KEEP_S = 30 * 86_400
_NEVER_MS = 2**63


@dataclass(slots=True)
class Track:
    """What a site knows of one object. It ends `KEEP_S` after a departure or handoff, `MATCH_KEEP_S` with a match."""

    noted_ms: int
    earlier: Match | None = None
    left_ms: int | None = None
    """The match that was open at the object's latest known departure, from anywhere, and the time of that."""
    awaits_handoff: bool = False
    arrived_ms: int | None = None
    """None while the object is not here."""
    confirmed: bool = False
    local: Match | None = None
    """The run that is open here."""
    first_run: Match | None = None
    first_break_ms: int | None = None
    last_break_ms: int | None = None
    """How this stay began and when the condition was false, for a handoff that comes after all that."""
    holding: bool = True
    measured_ms: int | None = None
    """Whether the local run's last row was true, and the time of that row's temperature."""

    @property
    def inherits(self) -> bool:
        """Whether the earlier match is still open."""
        if self.earlier is None or self.left_ms is None:
            return False
        return self.last_break_ms is None or (self.last_break_ms <= self.left_ms and self.local is not None)

    @property
    def parts(self) -> list[Match]:
        parts = [self.earlier] if self.earlier is not None and self.inherits else []
        return parts if self.local is None else [*parts, self.local]

    @property
    def match(self) -> Match | None:
        parts = self.parts
        return parts[0].followed_by(parts[1]) if len(parts) > 1 else next(iter(parts), None)

    @property
    def clock(self) -> Match:
        """The open match for its times alone, which spares joining the rows."""
        first, *later = self.parts
        return replace(first, alerted=True).followed_by(later[0]) if later else first

    def save(self, layout: int) -> bytes:
        return _saved(layout, *[_frozen(value) if type(value) is Match else value for value in _track_fields(self)])

    @classmethod
    def load(cls, saved: bytes, columns: Sequence[str]) -> "Track":
        version, *values = json.loads(saved)
        if version > VERSION:
            raise RfinferError("the savepoint's open matches were written by a newer release; upgrade rfinfer")
        return cls(*(decode(bytes.fromhex(value), columns) if isinstance(value, str) else value for value in values))  # type: ignore[arg-type]


_track_fields = attrgetter(*(field.name for field in fields(Track)))


def _frozen(match: Match) -> tuple[Any, ...]:
    return match.since_ms, tuple(match.rows), match.alerted, match.until_ms, match.bridge_ms, match.pauses


# Every open match is saved at every heartbeat, and the items of one case have the same.
@lru_cache(4096)
def _saved(layout: int, *values: Any) -> bytes:
    spelled = (encode(Match(*value), layout).hex() if type(value) is tuple else value for value in values)
    return json.dumps([VERSION, *spelled]).encode()


@dataclass
class Outcome:
    """What a round's items led to."""

    rows: list[RunRow]
    handed_over: list[tuple[int, str, bytes]]
    """The time of departure, tag and match."""
    set_aside: list[tuple[int, str, str]]
    """The time, tag and cause of each handoff that cannot be used."""
    changed: set[str]


class Runs:
    """Each item of a round names one of the public methods and gives its arguments."""

    def __init__(
        self, columns: Sequence[str], limit_ms: int | None, *, reads_temp: bool = False, in_total: bool = False
    ) -> None:
        self.columns, self.layout, self._limit_ms = columns, layout_of(columns), limit_ms
        self._bridge_ms, self._in_total = HOLD_MS if reads_temp else None, in_total
        self.tracks: dict[str, Track] = {}
        self._outcome = Outcome([], [], [], set())
        self._rests_until_ms: dict[str, int] = {}
        """Until when time alone does nothing to a track that has not changed since the last tick."""
        self._shared: dict[tuple[int, Cells], tuple[int, Cells]] = {}

    def round(self, items: Iterable[Sequence[Any]]) -> Outcome:
        self._outcome, self._shared = Outcome([], [], [], set()), {}
        for name, *arguments in items:
            getattr(self, name)(*arguments)
        return self._outcome

    def row(
        self,
        time_ms: int,
        tag_id: str,
        holds: bool | None,
        confirmed: bool | None,
        measured_ms: int | None,
        *cells: str | None,
    ) -> None:
        """The local block's verdict. Unknown neither starts a run nor ends one."""
        track = self.tracks.get(tag_id)
        if track is None or track.arrived_ms is None:
            track = self.arrive(time_ms, tag_id)
        self._complete(track)
        if holds:
            self._go_on(tag_id, track, time_ms, None if self._bridge_ms is None else measured_ms)
        else:
            self._stop(tag_id, track, time_ms)
        self._come_due(tag_id, track, time_ms, patient=holds is not False)
        turns = holds is not False and track.confirmed != bool(confirmed)
        if turns:
            self._change(tag_id, time_ms).confirmed = bool(confirmed)
        if holds:
            # Objects that stand together have the same rows.
            self._extend(tag_id, track, self._shared.setdefault((time_ms, cells), (time_ms, cells)), must_keep=turns)
        elif holds is not None and self._in_total:
            self._suspend(tag_id, track, time_ms, cells)
        elif holds is not None and (track.parts or track.last_break_ms is None):
            self._end(tag_id, track, time_ms, cells)

    def arrive(self, time_ms: int, tag_id: str) -> Track:
        track = self._change(tag_id, time_ms)
        if track.arrived_ms is None:
            track.arrived_ms = time_ms
        return track

    def depart(self, time_ms: int, tag_id: str, left_ms: int, through_exit: bool, hands_over: bool = True) -> None:
        track = self._change(tag_id, time_ms)
        self._complete(track)
        self._stop(tag_id, track, left_ms)
        self._come_due(tag_id, track, time_ms, patient=False)
        self._withdraw(tag_id, track, time_ms)
        match = track.match
        if match is not None and hands_over:
            self._outcome.handed_over.append((left_ms, tag_id, encode(match, self.layout)))
        self.tracks[tag_id] = Track(time_ms, match, max(left_ms, track.left_ms or left_ms), through_exit)

    def fall_silent(self, time_ms: int, tag_id: str, left_ms: int) -> None:
        """The object may have left unseen, or be stored here. Hand over its match as it was then, and watch on."""
        if (track := self.tracks.get(tag_id)) is None:
            return
        self._complete(track)
        if (match := track.match) is not None and match.since_ms <= left_ms:
            holding = track.local is not None and track.holding
            then = replace(
                match,
                rows=[row for row in match.rows if row[0] <= left_ms] or match.rows[:1],
                until_ms=left_ms if holding or match.until_ms is None else min(match.until_ms, left_ms),
                pauses=tuple(pause for pause in match.pauses if pause[0] <= left_ms),
            )
            self._outcome.handed_over.append((left_ms, tag_id, encode(then, self.layout)))

    def forget(self, time_ms: int, tag_id: str) -> None:
        if (track := self.tracks.pop(tag_id, None)) is not None:
            self._withdraw(tag_id, track, time_ms)
            self._touch(tag_id)

    def handoff(self, time_ms: int, tag_id: str, left_ms: int, state: str) -> None:
        """The match that was open when the object left another site, in hex, or "" if none was. The newest counts."""
        known = self.tracks.get(tag_id)
        if known and known.left_ms is not None and (left_ms, bool(state)) <= (known.left_ms, known.earlier is not None):
            return
        try:
            earlier = decode(bytes.fromhex(state), self.columns) if state else None
        except BadMatch as error:
            self._outcome.set_aside.append((time_ms, tag_id, str(error)))
            earlier = None
        if earlier is None and self._in_total:
            # A total never ends. The other site has merely not kept it.
            return
        track = self._change(tag_id, time_ms)
        restarts = track.inherits or earlier is not None
        if restarts:
            self._withdraw(tag_id, track, time_ms)
        track.noted_ms, track.earlier, track.left_ms, track.awaits_handoff = time_ms, earlier, left_ms, False
        self._complete(track)
        has_broken = track.first_break_ms is not None and track.first_break_ms > left_ms
        if earlier is not None and has_broken and self._in_total:
            earlier.bridge_ms = 0
        elif earlier is not None and track.first_break_ms is not None and has_broken:
            # The run has already ended here. It may have come due before it did.
            ended = Track(
                time_ms, earlier, left_ms, arrived_ms=track.arrived_ms, confirmed=track.confirmed, local=track.first_run
            )
            ended.holding = False
            self._come_due(tag_id, ended, track.first_break_ms, patient=False)
        if restarts and track.local is not None and self._limit_ms is None:
            self._replay(tag_id, track)

    def tick(self, frontier_ms: int, final: bool) -> None:
        """Everything before `frontier_ms` has been said."""
        rests = self._rests_until_ms
        for tag_id in sorted(tag_id for tag_id in self.tracks if rests.get(tag_id, -_NEVER_MS) < frontier_ms):
            track = self.tracks[tag_id]
            keep_s = KEEP_S if track.earlier is None else MATCH_KEEP_S
            rests[tag_id] = track.noted_ms + keep_s * 1000 if track.arrived_ms is None else self._due_ms(track)
            if rests[tag_id] >= frontier_ms:
                continue
            if track.arrived_ms is None:
                self.forget(frontier_ms, tag_id)
            else:
                self._come_due(tag_id, track, frontier_ms, patient=not final)

    def _touch(self, tag_id: str) -> None:
        self._outcome.changed.add(tag_id)
        self._rests_until_ms.pop(tag_id, None)

    def _due_ms(self, track: Track) -> int:
        """When the run passes the limit, if one that has not alerted is open here and can get there as it is."""
        if self._limit_ms is None or (local := track.local) is None or local.alerted:
            return _NEVER_MS
        if track.earlier is not None and track.parts[0].alerted:
            return _NEVER_MS
        match = local if track.earlier is None else track.clock
        due_ms, known_ms = match.reaches_ms(self._limit_ms), match.until_ms
        if known_ms is None or due_ms < known_ms:
            return due_ms
        is_fresh = track.measured_ms is None or due_ms <= track.measured_ms + FRESH_MS
        return due_ms if track.holding and is_fresh else _NEVER_MS

    def _complete(self, track: Track) -> None:
        """A match of version 1 has no clock, and held until its object left."""
        if (earlier := track.earlier) is not None and earlier.until_ms is None and track.left_ms is not None:
            earlier.until_ms, earlier.bridge_ms = max(track.left_ms, earlier.since_ms), self._bridge_ms

    def _go_on(self, tag_id: str, track: Track, time_ms: int, measured_ms: int | None) -> None:
        """The condition is true. A temperature vouches for it up to its reading, anything else up to now."""
        local = track.local
        if local is not None and (not track.holding or measured_ms != track.measured_ms or local.until_ms is None):
            goes_on = track.holding and local.until_ms is not None
            if goes_on and track.measured_ms is None:
                local.until_ms = time_ms
            local.holds_at(measured_ms if goes_on and measured_ms is not None else time_ms)
            local.bridge_ms = self._bridge_ms
            self._touch(tag_id)
        if not track.holding or measured_ms != track.measured_ms:
            track.holding, track.measured_ms = True, measured_ms
            self._touch(tag_id)

    def _stop(self, tag_id: str, track: Track, time_ms: int) -> None:
        """The condition has held up to now, unless the reading that said so has run out."""
        local = track.local
        if local is not None and track.holding:
            if local.until_ms is None or track.measured_ms is None or time_ms - track.measured_ms <= HOLD_MS:
                local.until_ms = max(time_ms, local.until_ms or local.since_ms)
            local.bridge_ms, track.holding = self._bridge_ms, False
            self._touch(tag_id)

    def _suspend(self, tag_id: str, track: Track, time_ms: int, cells: Cells) -> None:
        """End an excursion, and keep the total."""
        if track.first_break_ms is None and track.local is None:
            self._change(tag_id, time_ms).first_break_ms = time_ms
        if (parts := track.parts) and parts[-1].bridge_ms != 0:
            parts[-1].bridge_ms = 0
            self._touch(tag_id)
            if track.local is not None and (match := track.match) is not None and match.alerted:
                self._emit(tag_id, match, "end", (time_ms, cells))

    def _change(self, tag_id: str, time_ms: int) -> Track:
        self._touch(tag_id)
        return self.tracks.setdefault(tag_id, Track(time_ms))

    def _extend(self, tag_id: str, track: Track, row: tuple[int, Cells], *, must_keep: bool) -> None:
        starts = track.local is None
        if track.local is None:
            track.local = Match(row[0], [], any(part.alerted for part in track.parts), row[0], self._bridge_ms)
        if not (starts or track.local.has_room(row[0]) or (must_keep and len(track.local.rows) < MAX_ROWS)):
            return
        if not track.local.alerted:
            track.local.rows.append(row)
        self._touch(tag_id)
        if self._limit_ms is None and starts:
            self._replay(tag_id, track)
        elif self._limit_ms is None:
            self._emit(tag_id, track.clock, "during", row)

    def _end(self, tag_id: str, track: Track, time_ms: int, cells: Cells) -> None:
        match = track.match
        if match is not None and self._limit_ms is None and track.local is None:
            self._replay(tag_id, track)
        if match is not None and (self._limit_ms is None or match.alerted):
            self._emit(tag_id, match, "end", (time_ms, cells))
        if track.first_break_ms is None:
            track.first_run, track.first_break_ms = track.local, time_ms
        track.local, track.last_break_ms = None, time_ms
        self._touch(tag_id)

    def _come_due(self, tag_id: str, track: Track, now_ms: int, *, patient: bool) -> None:
        """Release the run if it lasted longer than the limit before `now_ms`."""
        due_ms = self._due_ms(track)
        if now_ms <= due_ms or not track.confirmed or track.arrived_ms is None:
            return
        if patient and track.awaits_handoff and track.inherits and now_ms <= track.arrived_ms + HANDOFF_WAIT_MS:
            return
        parts = track.parts
        match = track.match or parts[0]
        rows = [row for row in match.rows if row[0] <= due_ms] or match.rows[:1]
        self._release(tag_id, track, match, rows)
        self._emit(tag_id, match, "due", (due_ms, match.rows[-1][1]))
        for part in parts:
            part.alerted, part.rows = True, []
        self._touch(tag_id)

    def _replay(self, tag_id: str, track: Track) -> None:
        if (match := track.match) is not None:
            self._release(tag_id, track, match, match.rows)

    def _release(self, tag_id: str, track: Track, match: Match, rows: list[tuple[int, Cells]]) -> None:
        brought_ms = track.earlier.last_ms if track.earlier is not None and track.inherits else -1
        for index, row in enumerate(rows):
            self._emit(tag_id, match, "during" if index else "start", row, replayed=row[0] <= brought_ms)

    def _withdraw(self, tag_id: str, track: Track, time_ms: int) -> None:
        """Without a limit the pattern is in the middle of the run, and holds its rows until one does not fit."""
        if self._limit_ms is None and track.local is not None:
            self._emit(tag_id, track.parts[0], "left", (time_ms, (None,) * len(self.columns)))

    def _emit(self, tag_id: str, match: Match, phase: str, row: tuple[int, Cells], *, replayed: bool = False) -> None:
        counted_ms = match.counted_ms(min(row[0], match.until_ms or row[0]) if phase == "end" else row[0])
        self._outcome.rows.append(RunRow(tag_id, row[0], match.since_ms, phase, replayed, row[1], counted_ms))

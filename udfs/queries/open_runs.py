"""One global view at one site: each object's unbroken run of the condition, joined to what it brought along.

With LONGER THAN, a run's rows wait here and go to SQL together when it comes due. So the pattern holds no state in
between, a handoff may come late, and an alert has its exact time whatever the heartbeats' are:

    condition   false  true  true  unknown  true        true  false
    phase              start during         during due        end
                       |<--------- limit --------->|
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any

from ...errors import RfinferError
from ...inference.handoff import KEEP_S
from .match_codec import BadMatch, Cells, Match, decode, encode, layout_of
from .rows import RunRow

VERSION = 1

# An object that comes back after leaving through an exit may have been at another site. Its alert waits this long
# for that site's handoff, which may say that the run has ended or has already alerted.
HANDOFF_WAIT_MS = 600_000
_NEVER_MS = 2**63


@dataclass(slots=True)
class Track:
    """What a site knows of one object. It is kept until `KEEP_S` after the object left or its handoff came."""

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

    def save(self, layout: int) -> bytes:
        values = [encode(value, layout).hex() if type(value) is Match else value for value in _track_fields(self)]
        return json.dumps([VERSION, *values]).encode()

    @classmethod
    def load(cls, saved: bytes, columns: Sequence[str]) -> "Track":
        version, *values = json.loads(saved)
        if version > VERSION:
            raise RfinferError("the savepoint's open matches were written by a newer release; upgrade rfinfer")
        return cls(*(decode(bytes.fromhex(value), columns) if isinstance(value, str) else value for value in values))  # type: ignore[arg-type]


_track_fields = attrgetter(*(field.name for field in fields(Track)))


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

    def __init__(self, columns: Sequence[str], limit_ms: int | None) -> None:
        self.columns, self.layout, self._limit_ms = columns, layout_of(columns), limit_ms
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

    def row(self, time_ms: int, tag_id: str, holds: bool | None, confirmed: bool | None, *cells: str | None) -> None:
        """The local block's verdict. Unknown neither starts a run nor ends one."""
        track = self.tracks.get(tag_id)
        if track is None or track.arrived_ms is None:
            track = self.arrive(time_ms, tag_id)
        self._come_due(tag_id, track, time_ms, patient=holds is not False)
        if holds is not False and track.confirmed != bool(confirmed):
            self._change(tag_id, time_ms).confirmed = bool(confirmed)
        if holds:
            # Objects that stand together have the same rows.
            self._extend(tag_id, track, self._shared.setdefault((time_ms, cells), (time_ms, cells)))
        elif holds is not None and (track.parts or track.last_break_ms is None):
            self._end(tag_id, track, time_ms, cells)

    def arrive(self, time_ms: int, tag_id: str) -> Track:
        track = self._change(tag_id, time_ms)
        if track.arrived_ms is None:
            track.arrived_ms = time_ms
        return track

    def depart(self, time_ms: int, tag_id: str, left_ms: int, through_exit: bool) -> None:
        track = self._change(tag_id, time_ms)
        self._come_due(tag_id, track, time_ms, patient=False)
        self._withdraw(tag_id, track, time_ms)
        match = track.match
        if match is not None:
            self._outcome.handed_over.append((left_ms, tag_id, encode(match, self.layout)))
        self.tracks[tag_id] = Track(time_ms, match, max(left_ms, track.left_ms or left_ms), through_exit)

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
        track = self._change(tag_id, time_ms)
        restarts = track.inherits or earlier is not None
        if restarts:
            self._withdraw(tag_id, track, time_ms)
        track.noted_ms, track.earlier, track.left_ms, track.awaits_handoff = time_ms, earlier, left_ms, False
        if earlier is not None and track.first_break_ms is not None and track.first_break_ms > left_ms:
            # The run has already ended here. It may have come due before it did.
            ended = Track(
                time_ms, earlier, left_ms, arrived_ms=track.arrived_ms, confirmed=track.confirmed, local=track.first_run
            )
            self._come_due(tag_id, ended, track.first_break_ms, patient=False)
        if restarts and track.local is not None and self._limit_ms is None:
            self._replay(tag_id, track)

    def tick(self, frontier_ms: int, final: bool) -> None:
        """Everything before `frontier_ms` has been said."""
        rests = self._rests_until_ms
        for tag_id in sorted(tag_id for tag_id in self.tracks if rests.get(tag_id, -_NEVER_MS) < frontier_ms):
            track = self.tracks[tag_id]
            rests[tag_id] = track.noted_ms + KEEP_S * 1000 if track.arrived_ms is None else self._due_ms(track)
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
        """When the open run passes the limit, if there is one that has not alerted."""
        parts = track.parts
        if self._limit_ms is None or not parts or parts[0].alerted or parts[-1].alerted:
            return _NEVER_MS
        return min(parts[0].since_ms, parts[-1].since_ms) + self._limit_ms

    def _change(self, tag_id: str, time_ms: int) -> Track:
        self._touch(tag_id)
        return self.tracks.setdefault(tag_id, Track(time_ms))

    def _extend(self, tag_id: str, track: Track, row: tuple[int, Cells]) -> None:
        starts = track.local is None
        if track.local is None:
            track.local = Match(row[0], alerted=any(part.alerted for part in track.parts))
        if not starts and not track.local.has_room(row[0]):
            return
        if not track.local.alerted:
            track.local.rows.append(row)
        self._touch(tag_id)
        if self._limit_ms is None and starts:
            self._replay(tag_id, track)
        elif self._limit_ms is None:
            self._emit(tag_id, track.parts[0], "during", row)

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
        if track.local is None and due_ms <= track.arrived_ms:
            # It came due out of sight, and the object has not been seen in that condition since.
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
        self._outcome.rows.append(RunRow(tag_id, row[0], match.since_ms, phase, replayed, row[1]))

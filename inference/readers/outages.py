"""Tells a reader that is down from one whose shelf is empty.

The *witnesses* of a silence are the carriers that had been resting in the reader's range. The reader is down if its
neighbours go on hearing them, if they are all still there when it speaks again, or if carriers that have nothing to do
with each other vanished at once and have turned up nowhere else. A door has no witnesses, however long it is silent.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..data.paths import FOREVER, Stays
from ..data.reads import Reads, epoch_of, reader_of, reads_between
from ..data.tags import NEVER
from ..model.read_counts import TagSets
from ..model.read_model import ReadModel, locations_of, rate_of
from ..native.jit import kernel
from ..native.ragged import group_by
from ..tuning import (
    LEAST_MISSED,
    LEAST_NEARBY_TAGS,
    LEAST_REST_S,
    LEAST_SILENCE_S,
    LEAST_VANISHED_TAGS,
    PROBE_INTERROGATIONS,
    PROBE_S,
    TOGETHER_S,
)
from .interrogations import DOWN, HEARD, Schedule

_LEFT, _HEARD_NEARBY, _RETURNED, _VANISHED = range(4)


class Outage(NamedTuple):
    reader: int
    start: int
    end: int
    believed_until: int


class _Witnesses(NamedTuple):
    reader: np.ndarray
    start: np.ndarray
    end: np.ndarray
    """The silence."""
    carrier: np.ndarray
    location: np.ndarray
    arrived: np.ndarray


def find_outages(
    schedule: Schedule,
    periods: np.ndarray,
    stays: Stays,
    tag_sets: TagSets,
    select: Callable[[np.ndarray], Reads],
    since: int,
    read_model: ReadModel,
) -> list[Outage]:
    """The outages that are not yet known and reach past `since`.

    `tag_sets` has a set for each slot, and `select` gets the reads of the carriers that it is given.
    """
    hearers = read_model.hearers
    offsets, pairs = group_by(hearers.reader, len(read_model.home))
    in_range = locations_of(hearers)[pairs]
    rows = _find_witnesses(schedule.marks, periods, offsets, in_range, stays, since, read_model)
    if not len(rows):
        return []
    witnesses = _Witnesses(*np.ascontiguousarray(rows.T))
    fate, tags, missing = _question(witnesses, periods, tag_sets, select(witnesses.carrier), read_model)
    _, first, silence = np.unique(witnesses.reader << 40 | witnesses.start, return_index=True, return_inverse=True)

    def enough(fates: np.ndarray, least_tags: int) -> np.ndarray:
        lost = np.bincount(silence, missing * fates) >= read_model.tuning.outage_evidence
        return lost & (np.bincount(silence, tags * fates) >= least_tags)

    vanished = (fate == _VANISHED) & (witnesses.end == read_model.end) & (tags > 0)
    earliest, latest = np.full(len(first), FOREVER), np.full(len(first), NEVER)
    np.minimum.at(earliest, silence[vanished], witnesses.arrived[vanished])
    np.maximum.at(latest, silence[vanished], witnesses.arrived[vanished])
    unrelated = latest - earliest > TOGETHER_S
    # When the whole site falls silent, the witnesses of all its readers count together.
    last_heard = read_model.start + np.flatnonzero((schedule.marks & HEARD).any(axis=0)).max(initial=0)
    at_the_end = witnesses.start[first] + 3 * periods[witnesses.reader[first]] > last_heard
    if at_the_end.any() and latest[at_the_end].max() - earliest[at_the_end].min() > TOGETHER_S:
        unrelated |= at_the_end

    confirmed = enough(fate == _HEARD_NEARBY, LEAST_NEARBY_TAGS) | enough(fate == _RETURNED, LEAST_VANISHED_TAGS)
    presumed = enough(vanished, LEAST_VANISHED_TAGS) & unrelated
    until = np.where(confirmed, FOREVER, witnesses.start[first] + read_model.tuning.outage_hold_s)
    columns = witnesses.reader[first], witnesses.start[first], witnesses.end[first], until
    return [Outage(*row) for row in np.column_stack(columns)[confirmed | presumed].tolist()]


def begin(outage: Outage, schedule: Schedule) -> None:
    """Remember an outage until `follow_up` finds its end."""
    schedule.down_since[outage.reader], schedule.down_until[outage.reader] = outage.start, outage.believed_until


def follow_up(schedule: Schedule) -> list[tuple[int, int]]:
    """Mark the epochs of the remembered outages. Returns the readers that are back, each with the time."""
    back = []
    for reader in np.flatnonzero(schedule.down_since != NEVER).tolist():
        first = max(0, schedule.down_since[reader] - schedule.start)
        heard = first + np.flatnonzero(schedule.marks[reader, first:] & HEARD)
        end = heard[0] if len(heard) else schedule.marks.shape[1]
        schedule.marks[reader, first : max(0, min(end, schedule.down_until[reader] - schedule.start))] |= DOWN
        if len(heard):
            schedule.down_since[reader] = NEVER
            back.append((reader, schedule.start + int(end)))
    return back


@kernel
def _find_witnesses(
    marks: np.ndarray,
    periods: np.ndarray,
    offsets: np.ndarray,
    in_range: np.ndarray,
    stays: Stays,
    since: int,
    read_model: ReadModel,
) -> np.ndarray:
    found = [(0, 0, 0, 0, 0, 0) for _ in range(0)]
    width = marks.shape[1]
    for reader in range(len(marks)):
        t = width
        # Backwards from the end, one silence at a time.
        while t > since - read_model.start:
            end, t = t, t - 1
            while t >= 0 and not marks[reader, t] & HEARD:
                t -= 1
            missed = read_model.interrogated[reader, end] - read_model.interrogated[reader, t + 1]
            if t < 0 or missed < LEAST_MISSED or end - t < LEAST_SILENCE_S or marks[reader, t + 1] & DOWN:
                continue
            last_heard = read_model.start + t
            for location in in_range[offsets[reader] : offsets[reader + 1]]:
                for stay in range(stays.offsets[location], stays.offsets[location + 1]):
                    arrived = stays.start[stay]
                    if arrived + max(LEAST_REST_S, 2 * periods[reader]) <= last_heard < stays.end[stay]:
                        found.append(
                            (reader, last_heard + 1, read_model.start + end, stays.carrier[stay], location, arrived)
                        )
    rows = np.empty((len(found), 6), np.int64)
    for i in range(len(found)):
        for j in range(6):
            rows[i, j] = found[i][j]
    return rows


@kernel
def _question(
    witnesses: _Witnesses, periods: np.ndarray, tag_sets: TagSets, reads: Reads, read_model: ReadModel
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each witness its fate, its tags that the reader used to hear, and the reads of them that are missing."""
    count = len(witnesses.reader)
    fate, tags, missing = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    for i in range(count):
        reader, start, end, carrier = witnesses.reader[i], witnesses.start[i], witnesses.end[i], witnesses.carrier[i]
        probe = int(max(PROBE_S, PROBE_INTERROGATIONS * periods[reader]))
        look_back, probe_end = max(start - probe, witnesses.arrived[i], read_model.start), min(start + probe, end)
        before, nearby, elsewhere, elsewhere_soon, after = 0, 0, 0, 0, 0
        for tag in tag_sets.members[tag_sets.offsets[carrier] : tag_sets.offsets[carrier + 1]]:
            known = before
            for read in reads_between(reads, tag, look_back, end + probe):
                epoch = epoch_of(read)
                if reader_of(read) == reader:
                    before, after = before + (epoch < start), after + (epoch >= end)
                elif start <= epoch < end:
                    if rate_of(read_model.hearers, reader_of(read), witnesses.location[i]):
                        nearby += (start + probe_end) // 2 <= epoch < probe_end
                    else:
                        elsewhere, elsewhere_soon = elsewhere + 1, elsewhere_soon + (epoch < probe_end)
            tags[i] += before > known
        moved = max(2.0, tags[i] / 3)
        if nearby >= max(2.0, tags[i] / 10) and elsewhere_soon < moved:
            fate[i] = _HEARD_NEARBY
        elif elsewhere < moved:
            fate[i] = _RETURNED if after >= moved else _VANISHED
        interrogated = read_model.interrogated[reader]
        earlier = interrogated[start - read_model.start] - interrogated[look_back - read_model.start]
        later = interrogated[probe_end - read_model.start] - interrogated[start - read_model.start]
        missing[i] = before * later / max(earlier, 1)
    return fate, tags, missing

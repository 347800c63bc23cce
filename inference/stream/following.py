"""Follows each tag through a round's span, in its containers, and lists what is news."""

from typing import NamedTuple

import numpy as np

from ..data.paths import INWARD, OUTWARD, Paths, direction_of_pass, stay_at, stay_end, time_of_pass
from ..data.site_index import Places
from ..data.tags import NONE, Tags
from ..em.changes import Changes
from ..em.round_context import RoundContext
from ..kinds import ITEM
from ..native.jit import array_routine, kernel, routine
from ..native.ragged import group_by
from ..tuning import ESTABLISHED_STAYS


class Legs(NamedTuple):
    """From `start` until the tag's next leg, `tag` is in `container` and follows the path of `carrier`.

    Tag `t` has the legs from `offsets[t]` to `offsets[t + 1]`. If the carrier is a case, it has legs of its own.
    """

    offsets: np.ndarray
    tag: np.ndarray
    start: np.ndarray
    carrier: np.ndarray
    container: np.ndarray
    confidence: np.ndarray


class News(NamedTuple):
    """Rows of numbers, each beginning with its leg."""

    events: np.ndarray
    """Time, location and zone, wherever the location, zone or container differs from what was last shown."""
    passes: np.ndarray
    """The pass, as `pass_code` gives it, and its location."""
    stays_before: np.ndarray
    """By leg: the stays and passes that its tag had made in the container that it leaves."""


class _Shown(NamedTuple):
    """The fields of `Tags` that follow the rows."""

    shown_location: np.ndarray
    shown_container: np.ndarray
    shared_stays: np.ndarray
    last_place: np.ndarray
    left_at: np.ndarray
    last_pass: np.ndarray
    last_gate: np.ndarray
    zone: np.ndarray
    departed: np.ndarray


def legs_of(context: RoundContext, changes: Changes) -> Legs:
    """A leg for each slot from the start of the span, and one more for each change."""
    tags, count, start = context.tags, len(context.tags.alive), context.span.start
    tag = np.append(np.arange(count), changes.objects)
    offsets, order = group_by(tag, count)
    tag, starts = tag[order], np.append(np.full(count, start), np.maximum(changes.time, start))[order]
    container, confidence = tags.container[tag], tags.confidence[tag]
    after_change = np.flatnonzero(order >= count)
    container[after_change - 1] = changes.old_container[order[after_change] - count]
    confidence[after_change - 1] = changes.old_confidence[order[after_change] - count]
    # A case keeps to its own path if that rests on more tags than its pallet's does.
    follows = container != NONE
    cases = np.flatnonzero(follows & (tags.kind[tag] != ITEM))
    follows[cases] = context.strength[container[cases]] >= np.floor(context.strength[tag[cases]])
    return Legs(offsets, tag, starts, np.where(follows, container, tag), container, confidence)


def follow(
    legs: Legs, followed: np.ndarray, paths: Paths, tags: Tags, places: Places, end: int, same_pass_s: float
) -> News:
    """Bring what is shown of the tags that the mask `followed` marks up to `end`."""
    shown = _Shown(*(getattr(tags, name) for name in _Shown._fields))
    return News(*_follow(legs, followed, paths, shown, places, end, same_pass_s))


@kernel
def _follow(
    legs: Legs, followed: np.ndarray, paths: Paths, shown: _Shown, places: Places, end: int, same_pass_s: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    events = [(np.int64(0), np.int64(0), np.int64(0), np.int64(0)) for _ in range(0)]
    passes = [(np.int64(0), np.int64(0), np.int64(0), np.int64(0)) for _ in range(0)]
    stays_before = np.zeros(len(legs.tag), np.int64)
    for leg, tag in enumerate(legs.tag):
        if not followed[tag]:
            continue
        time, until, container = legs.start[leg], _leg_end(legs, leg, end), legs.container[leg]
        # A pass's time can shift from one round to the next, and so to just before the span.
        since = time - same_pass_s if leg == legs.offsets[tag] else time
        stays_before[leg] = shown.shared_stays[tag]
        while time < until:
            carrier, stop = _carrier_at(legs, leg, time, until)
            stay = stay_at(paths, carrier, time)
            stop, location, zone = stay_end(paths, carrier, stay, stop), paths.location[stay], shown.zone[tag]
            for earlier in range(paths.offsets[carrier], stay + 1):
                code, gate = paths.passed[earlier], paths.location[earlier]
                if code and places.gate[gate] and since <= time_of_pass(code) < stop:
                    apart_s = time_of_pass(code) - time_of_pass(shown.last_pass[tag])
                    if apart_s >= (same_pass_s if gate == shown.last_gate[tag] else 0.001):
                        code = _directed(code, gate, shown.zone[tag], places)
                        passes.append((np.int64(leg), np.int64(code), np.int64(gate), np.int64(0)))
                        shown.last_pass[tag], shown.last_gate[tag] = code, gate
                        if direction_of_pass(code):
                            inward = direction_of_pass(code) == INWARD
                            shown.zone[tag] = places.inside[gate] if inward else places.outside[gate]
            if location != NONE and places.zone[location] != NONE:
                shown.zone[tag] = places.zone[location]
            moved, repacked = location != shown.shown_location[tag], container != shown.shown_container[tag]
            if (location != NONE or shown.last_place[tag] != NONE) and (moved or repacked or zone != shown.zone[tag]):
                events.append((np.int64(leg), np.int64(time), np.int64(location), np.int64(shown.zone[tag])))
                if repacked:
                    taken_out = container == NONE and leg > legs.offsets[tag]
                    shown.shared_stays[tag] = ESTABLISHED_STAYS if taken_out else 0
                if location != NONE:
                    shown.shared_stays[tag] += repacked or location != shown.last_place[tag]
                    shown.last_place[tag], shown.departed[tag] = location, False
                elif moved:
                    shown.left_at[tag] = time
                shown.shown_location[tag], shown.shown_container[tag] = location, container
            time = stop
    return _as_array(events), _as_array(passes), stays_before


@array_routine
def _as_array(rows: list[tuple[np.int64, np.int64, np.int64, np.int64]]) -> np.ndarray:
    array = np.empty((len(rows), 4), np.int64)
    for i in range(len(rows)):
        array[i, 0], array[i, 1], array[i, 2], array[i, 3] = rows[i]
    return array


@routine
def _leg_end(legs: Legs, leg: int, end: int) -> int:
    return min(legs.start[leg + 1], end) if leg + 1 < legs.offsets[legs.tag[leg] + 1] else end


@routine
def _carrier_at(legs: Legs, leg: int, time: int, until: int) -> tuple[int, int]:
    """Whose path a leg follows at this time, through its case to the pallet, and until when."""
    carrier = legs.carrier[leg]
    if carrier == legs.tag[leg]:
        return carrier, until
    outer = legs.offsets[carrier]
    while _leg_end(legs, outer, until) <= time:
        outer += 1
    return legs.carrier[outer], _leg_end(legs, outer, until)


@routine
def _directed(code: int, gate: int, zone: int, places: Places) -> int:
    """Where a door's sides cannot tell, a pass leads out of the object's zone, or else the way that is usual there."""
    if direction_of_pass(code) or not places.usual_direction[gate]:
        return code
    if zone == places.inside[gate] or zone == places.outside[gate]:
        return code | (OUTWARD if zone == places.inside[gate] else INWARD)
    return code | places.usual_direction[gate]

"""Where each carrier was, as a list of stays."""

from typing import NamedTuple, TypeVar

import numpy as np

from ..native.jit import array_routine, inlined, kernel, routine
from ..native.ragged import group_by, owners
from .tags import NEVER, NONE

FOREVER = 1 << 40
Codes = TypeVar("Codes", int, np.ndarray)
DIRECTIONS = ("", "in", "out")
UNDIRECTED, INWARD, OUTWARD = range(3)


class Paths(NamedTuple):
    """Path `p` has the stays from `offsets[p]` to `offsets[p + 1]`. Each lasts until the next one starts.

    Every path has a stay, and its first reaches back to the start of the recent history or further.
    """

    offsets: np.ndarray
    start: np.ndarray
    location: np.ndarray
    passed: np.ndarray
    """0, or for a stay that is known from a pass, that pass as `pass_code` gives it."""


class Stays(NamedTuple):
    """The stays at each location. Location `a` has those from `offsets[a]` to `offsets[a + 1]`."""

    offsets: np.ndarray
    carrier: np.ndarray
    start: np.ndarray
    end: np.ndarray


def pass_code(time_ms: np.ndarray, direction: np.ndarray | int) -> np.ndarray:
    return time_ms << 2 | direction


@routine
def time_of_pass(code: int) -> float:
    """In seconds."""
    return (code >> 2) / 1000


@routine
def direction_of_pass(code: Codes) -> Codes:
    return code & 3


def without_passes(offsets: np.ndarray, start: np.ndarray, location: np.ndarray) -> Paths:
    return Paths(offsets, start, location, np.zeros(len(start), np.int64))


def nowhere(count: int) -> Paths:
    return without_passes(np.arange(count + 1), np.full(count, NEVER), np.full(count, NONE, np.int32))


def take(paths: Paths, which: np.ndarray) -> Paths:
    """NONE takes a path that is nowhere."""
    return _gather(paths, which.astype(np.int64, copy=False))


def concatenate(first: Paths, second: Paths) -> Paths:
    offsets = np.append(first.offsets, first.offsets[-1] + second.offsets[1:])
    return Paths(offsets, *map(np.append, first[1:], second[1:]))


def replace(paths: Paths, which: np.ndarray, new: Paths) -> Paths:
    if not len(which):
        return paths
    return _splice(paths, which.astype(np.int64, copy=False), which.argsort(kind="stable"), new)


@kernel
def _gather(paths: Paths, which: np.ndarray) -> Paths:
    size = 0
    for path in which:
        size += 1 if path == NONE else paths.offsets[path + 1] - paths.offsets[path]
    out = _room_for(len(which), size)
    for i, path in enumerate(which):
        if path == NONE:
            stay = out.offsets[i]
            out.offsets[i + 1], out.start[stay], out.location[stay], out.passed[stay] = stay + 1, NEVER, NONE, 0
        else:
            _copy(paths, path, path + 1, out, i)
    return out


@kernel
def _splice(paths: Paths, which: np.ndarray, order: np.ndarray, new: Paths) -> Paths:
    """`order` sorts `which`. Of two new paths for one place the later counts."""
    count, done = len(paths.offsets) - 1, 0
    out = _room_for(count, len(paths.start) + len(new.start))
    for row in order:
        path = which[row]
        _copy(paths, done, path, out, done)
        _copy(new, row, row + 1, out, path)
        done = path + 1
    _copy(paths, done, count, out, done)
    size = out.offsets[count]
    return Paths(out.offsets, out.start[:size], out.location[:size], out.passed[:size])


@array_routine
def _room_for(count: int, size: int) -> Paths:
    offsets = np.empty(count + 1, np.int64)
    offsets[0] = 0
    return Paths(offsets, np.empty(size, np.int64), np.empty(size, np.int32), np.empty(size, np.int64))


@inlined
def _copy(paths: Paths, first: int, end: int, out: Paths, to: int) -> None:
    """Make the paths from `first` to `end` those of `out` from `to` on. Unsigned indices let it copy in blocks."""
    low, at = paths.offsets[first], out.offsets[to]
    for i in range(end - first):
        out.offsets[np.uint64(to + i + 1)] = paths.offsets[np.uint64(first + i + 1)] + at - low
    for i in range(paths.offsets[end] - low):
        source, target = np.uint64(low + i), np.uint64(at + i)
        out.start[target], out.location[target] = paths.start[source], paths.location[source]
        out.passed[target] = paths.passed[source]


def grow(paths: Paths, count: int) -> Paths:
    missing = count + 1 - len(paths.offsets)
    return concatenate(paths, nowhere(missing)) if missing else paths


def ends_of(paths: Paths) -> np.ndarray:
    ends = np.append(paths.start[1:], paths.start[:1])
    ends[paths.offsets[1:] - 1] = FOREVER
    return ends


def owners_of(paths: Paths) -> np.ndarray:
    return owners(paths.offsets)


def drop_before(paths: Paths, epoch: int) -> Paths:
    kept = ends_of(paths) > epoch
    return Paths(np.append(0, np.cumsum(kept))[paths.offsets], *(column[kept] for column in paths[1:]))


def last_move(paths: Paths) -> np.ndarray:
    return paths.start[paths.offsets[1:] - 1]


def last_location(paths: Paths) -> np.ndarray:
    return paths.location[paths.offsets[1:] - 1]


def stays_by_location(paths: Paths, wanted: np.ndarray, location_count: int) -> Stays:
    """The stays of the paths that the mask `wanted` marks."""
    carriers = np.flatnonzero(wanted)
    paths = take(paths, carriers)
    offsets, stays = group_by(paths.location, location_count)
    return Stays(offsets, carriers[owners_of(paths)[stays]], paths.start[stays], ends_of(paths)[stays])


@routine
def stay_at(paths: Paths, path: int, epoch: int) -> int:
    stay = paths.offsets[path]
    while stay + 1 < paths.offsets[path + 1] and paths.start[stay + 1] <= epoch:
        stay += 1
    return stay


@routine
def polled_at(paths: Paths, stay: int) -> int:
    """The location whose readers are expected to keep hearing the stay, or NONE."""
    return NONE if paths.passed[stay] else paths.location[stay]


@routine
def stay_end(paths: Paths, path: int, stay: int, end: int) -> int:
    """When a stay ends, or `end` if that is sooner."""
    return min(paths.start[stay + 1], end) if stay + 1 < paths.offsets[path + 1] else end


@routine
def same_from(paths: Paths, path: int, other_paths: Paths, other: int, epoch: int) -> bool:
    """Whether two paths agree from `epoch` on."""
    stay, other_stay = stay_at(paths, path, epoch), stay_at(other_paths, other, epoch)
    length = paths.offsets[path + 1] - stay
    if length != other_paths.offsets[other + 1] - other_stay:
        return False
    for i in range(length):
        if paths.location[stay + i] != other_paths.location[other_stay + i]:
            return False
        if paths.passed[stay + i] != other_paths.passed[other_stay + i]:
            return False
        if i and paths.start[stay + i] != other_paths.start[other_stay + i]:
            return False
    return True


@kernel
def differ(paths: Paths, which: np.ndarray, new: Paths, epoch: int) -> np.ndarray:
    """Whether each of the `new` paths differs, from `epoch` on, from the one that it is to replace."""
    different = np.zeros(len(which), np.bool_)
    for i in range(len(which)):
        different[i] = not same_from(paths, which[i], new, i, epoch)
    return different

"""Finds the few objects that the M-step has to look at. For the others it would change nothing (A.3, memoization)."""

from typing import NamedTuple

import numpy as np

from ..data.paths import FOREVER, Paths, polled_at, same_from, stay_at, stay_end, time_of_pass
from ..data.reads import Reads, epoch_of, fetch_reads, first_from, reader_of, reads_between, rows_between, rssi_of
from ..data.tags import NONE, RIVALS, Tags
from ..model.likelihood import Counter, is_sighted, new_counter, sighting_cost
from ..model.observations import Observations, Sightings
from ..model.read_model import ReadModel, is_faint, rate_of
from ..native.jit import inlined, kernel, procedure
from ..native.ragged import group_by
from ..native.threads import in_parts
from ..tuning import ASTRAY_SHARE, DOUBLED_ALTERNATIONS, DOUBLED_WITHIN_S, RARE_RATE, Tuning

_AHEAD = 3


class Misfit(NamedTuple):
    """How each tag's latest reads differ from its carrier's path."""

    strays: np.ndarray
    """Reads by readers that do not hear the carrier's location."""
    last_strays: np.ndarray
    """How many of the very last reads are strays."""
    since_stray: np.ndarray
    """Reads from the first stray on."""
    surprise: np.ndarray
    """Evidence against the path from missed reads, or from a stronger signal elsewhere."""


def find_misfits(
    wanted: np.ndarray,
    carriers: np.ndarray,
    observations: Observations,
    start: int,
    paths: Paths,
    read_model: ReadModel,
) -> Misfit:
    reads, sightings, gains, _, last_read, _ = observations
    strays, last_strays, since_stray = np.zeros((3, len(carriers)), np.int64)
    misfit = Misfit(strays, last_strays, since_stray, np.zeros(len(carriers)))
    wanted = wanted[group_by(carriers[wanted], len(carriers))[1]]  # a carrier's tags need the same data of its readers

    def find(rows: slice) -> None:
        counter = new_counter(read_model)
        _find_misfits(wanted[rows], carriers, gains, last_read, reads, start, paths, read_model, counter, misfit)
        if len(sightings.passes):
            _add_passes(wanted[rows], carriers, sightings, last_read, start, paths, read_model.tuning, misfit)

    in_parts(find, len(wanted), least=5000)
    return misfit


@procedure
def _add_passes(
    wanted: np.ndarray,
    carriers: np.ndarray,
    sightings: Sightings,
    last_read: np.ndarray,
    start: int,
    paths: Paths,
    tuning: Tuning,
    misfit: Misfit,
) -> None:
    """A sighting away from the path counts as several strays, and a pass without a sighting is a surprise."""
    for tag in wanted:
        own, path = sightings.rows[sightings.offsets[tag] : sightings.offsets[tag + 1]], carriers[tag]
        for i in range(len(own)):
            if own[i]["epoch"] >= start:
                strays = int(sighting_cost(own, i, paths, path, tuning) / tuning.least_sighting)
                misfit.strays[tag] += strays
                misfit.since_stray[tag] += strays
                if last_read[tag] <= own[i]["time"] + tuning.same_pass_s:
                    misfit.last_strays[tag] = strays
        for stay in range(paths.offsets[path], paths.offsets[path + 1]):
            code = paths.passed[stay]
            if time_of_pass(code) >= start and not is_sighted(own, paths.location[stay], code, tuning):
                misfit.surprise[tag] = np.inf


@procedure
def _find_misfits(
    wanted: np.ndarray,
    carriers: np.ndarray,
    gains: np.ndarray,
    last_read: np.ndarray,
    reads: Reads,
    start: int,
    paths: Paths,
    read_model: ReadModel,
    counter: Counter,
    misfit: Misfit,
) -> None:
    hearers, interrogated, packed, home = read_model.hearers, read_model.interrogated, reads.packed, read_model.home
    # For each reader that hears the present stay, 1 + the epoch from which it has not read the tag; else 0.
    silent_from, settling_s = counter.counts, read_model.tuning.settling_s
    for place, tag in enumerate(wanted):
        fetch_reads(reads, wanted[min(place + _AHEAD, len(wanted) - 1)])
        carrier, i, high = carriers[tag], reads.offsets[tag], reads.offsets[tag + 1]
        epoch = max(min(start, last_read[tag] + 1), read_model.start)
        stay, strays, last_strays, silence, surprise = stay_at(paths, carrier, epoch), 0, 0, 0.0, 0.0
        while epoch < read_model.end:
            location, stop = polled_at(paths, stay), stay_end(paths, carrier, stay, read_model.end)
            first, last = (hearers.offsets[location], hearers.offsets[location + 1]) if location != NONE else (0, 0)
            for pair in range(first, last):
                silent_from[hearers.reader[pair]] = 1 + epoch - read_model.start
            strongest_home, strongest_away, left = 0, 0, stay_end(paths, carrier, stay, FOREVER)
            while i < high and epoch_of(packed[i]) < stop:
                reader = reader_of(packed[i])
                if silent_from[reader]:
                    silent_from[reader], last_strays = 2 + epoch_of(packed[i]) - read_model.start, 0
                elif min(epoch_of(packed[i]) - paths.start[stay], left - 1 - epoch_of(packed[i])) < settling_s:
                    surprise = np.inf  # worth a look, but it may only have been heard on its way
                else:
                    if not strays:
                        misfit.since_stray[tag] = high - i
                    strays, last_strays = strays + 1, last_strays + 1
                rssi = rssi_of(packed[i])
                if rssi:
                    if home[reader] == location:
                        strongest_home = max(strongest_home, rssi)
                    else:
                        strongest_away = max(strongest_away, rssi)
                i += 1
            if strongest_home:
                surprise = max(surprise, strongest_away - strongest_home)
            unread_from = min(max(last_read[tag] + 1, epoch), stop) - read_model.start
            for pair in range(first, last):
                reader = hearers.reader[pair]
                rate = hearers.rate[pair] * gains[tag]
                per_miss = rate / (1 - rate / 2)  # close to -log(1 - rate), and several times faster
                until = interrogated[reader, stop - read_model.start]
                surprise = max(surprise, per_miss * (until - interrogated[reader, silent_from[reader] - 1]))
                silence += per_miss * (until - interrogated[reader, unread_from])
                silent_from[reader] = 0
            epoch, stay = stop, stay + 1
        misfit.strays[tag], misfit.last_strays[tag], misfit.surprise[tag] = strays, last_strays, max(surprise, silence)


def is_astray(misfit: Misfit, least_strays: int) -> np.ndarray:
    """Whether each tag is now read away from the path, or has often been since the first time."""
    often = (misfit.strays > least_strays) & (misfit.strays >= ASTRAY_SHARE * misfit.since_stray)
    return often | (misfit.last_strays >= least_strays)


def may_be_resolved(
    objects: np.ndarray, carriers: np.ndarray, tags: Tags, paths: Paths, read_model: ReadModel
) -> np.ndarray:
    """Whether each object has a close rival that the recent history can tell from its carrier."""
    return _may_be_resolved(objects, carriers, tags.rivals, tags.weights, paths, read_model)


@kernel
def _may_be_resolved(
    objects: np.ndarray,
    carriers: np.ndarray,
    rivals: np.ndarray,
    weights: np.ndarray,
    paths: Paths,
    read_model: ReadModel,
) -> np.ndarray:
    open_ = np.zeros(len(objects), np.bool_)
    for i, tag in enumerate(objects):
        carrier = carriers[tag]
        for j in range(RIVALS):
            if weights[tag, j] > -read_model.tuning.doubt and rivals[tag, j] != NONE and rivals[tag, j] != carrier:
                open_[i] |= not same_from(paths, carrier, paths, rivals[tag, j], read_model.start)
        # Moving with a container is the evidence against being in none.
        if weights[tag, RIVALS] > -read_model.tuning.doubt:
            open_[i] |= paths.start[paths.offsets[carrier + 1] - 1] > max(read_model.start, read_model.began)
    return open_


@kernel
def heard_in_two_places(tags: np.ndarray, reads: Reads, read_model: ReadModel) -> np.ndarray:
    """Whether each tag keeps alternating between two readers that hear it well, and no location in common."""
    doubled = np.zeros(len(tags), np.bool_)
    for i, tag in enumerate(tags):
        own, alternations = reads_between(reads, tag, read_model.start, read_model.end), 0
        for j in range(1, len(own)):
            first, second = reader_of(own[j - 1]), reader_of(own[j])
            faint = is_faint(own[j - 1], read_model) or is_faint(own[j], read_model)
            if first != second and not faint and epoch_of(own[j]) - epoch_of(own[j - 1]) <= DOUBLED_WITHIN_S:
                alternations += not _neighbours(first, second, read_model) and not _neighbours(
                    second, first, read_model
                )
        doubled[i] = alternations >= max(DOUBLED_ALTERNATIONS, len(own) // 5)
    return doubled


@inlined
def _neighbours(first: int, second: int, read_model: ReadModel) -> bool:
    """Whether `second` hears the location of `first`, or that of a reader that does."""
    hearers, home = read_model.hearers, read_model.home
    for pair in range(hearers.offsets[home[first]], hearers.offsets[home[first] + 1]):
        near = hearers.rate[pair] >= RARE_RATE or hearers.reader[pair] == first
        if near and rate_of(hearers, second, home[hearers.reader[pair]]) >= RARE_RATE:
            return True
    return home[first] == home[second]


def update_gains(
    wanted: np.ndarray, carriers: np.ndarray, tags: Tags, reads: Reads, span: range, paths: Paths, read_model: ReadModel
) -> None:
    """Add the reads of the epochs in `span`, and those that were to be expected, to the tags' totals."""
    heard, of_carrier = np.empty(len(wanted)), np.zeros(len(carriers))
    _count_reads(wanted, carriers, paths, reads, span.start, span.stop, heard, tags.stay_reads)
    _expect_reads(np.flatnonzero(np.bincount(carriers[wanted])), span.start, span.stop, paths, read_model, of_carrier)
    expected = of_carrier[carriers[wanted]]
    expected = np.where(heard > 0, np.maximum(expected, np.minimum(heard, 1)), expected) + tags.unheard[wanted]
    tags.unheard[wanted] = np.where(heard > 0, 0, expected)
    tags.heard[wanted] += heard
    tags.expected[wanted] += np.where(heard > 0, expected, 0)
    scale = np.minimum(1, read_model.tuning.gain_memory / np.maximum(tags.expected, 1))
    tags.heard[:] *= scale
    tags.expected[:] *= scale


@procedure
def _count_reads(
    wanted: np.ndarray,
    carriers: np.ndarray,
    paths: Paths,
    reads: Reads,
    start: int,
    end: int,
    heard: np.ndarray,
    stay_reads: np.ndarray,
) -> None:
    for i, tag in enumerate(wanted):
        fetch_reads(reads, wanted[min(i + _AHEAD, len(wanted) - 1)])
        low, high = rows_between(reads, tag, start, end)
        heard[i], arrived = high - low, paths.start[stay_at(paths, carriers[tag], end - 1)]
        stay_reads[tag] = (
            stay_reads[tag] + high - low if arrived < start else high - first_from(reads.packed, low, high, arrived)
        )


@procedure
def _expect_reads(
    carriers: np.ndarray, start: int, end: int, paths: Paths, read_model: ReadModel, expected: np.ndarray
) -> None:
    hearers, interrogated = read_model.hearers, read_model.interrogated
    for carrier in carriers:
        epoch, stay = start, stay_at(paths, carrier, start)
        while epoch < end:
            location, stop = polled_at(paths, stay), stay_end(paths, carrier, stay, end)
            if location != NONE:
                for pair in range(hearers.offsets[location], hearers.offsets[location + 1]):
                    reader = hearers.reader[pair]
                    trials = (
                        interrogated[reader, stop - read_model.start] - interrogated[reader, epoch - read_model.start]
                    )
                    expected[carrier] += trials * hearers.rate[pair]
            epoch, stay = stop, stay + 1

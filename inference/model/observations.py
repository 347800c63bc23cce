"""All that is known of a tag in the recent history: its reads where it rests, and its sightings where it passes."""

from typing import NamedTuple, TypeVar

import numpy as np

from ..data.reads import Reads, reads_between
from ..native.jit import array_routine, routine
from ..native.ragged import take_lists

Times = TypeVar("Times", float, np.ndarray)
SIGHTING = np.dtype(
    [
        ("time", np.float64),
        ("error", np.float64),  # the standard error of the time, in seconds
        ("evidence", np.float64),  # against its being a stray
        ("location", np.int64),
        ("nearest", np.int64),  # the row of the nearest pass there
        ("epoch", np.int64),  # of that pass
        ("at_gate", np.bool_),  # else it is a report of a reader that reports on change
    ],
    align=True,
)
PASS = np.dtype(
    [
        ("location", np.int64),
        ("code", np.int64),  # time and direction, as `pass_code` gives them
        ("start", np.int64),  # the epochs in which the load is shown there
        ("end", np.int64),
    ]
)


class Sightings(NamedTuple):
    """A *sighting* is one tag's burst of reads at a location where goods pass. Tag `t` has those from `offsets[t]`."""

    offsets: np.ndarray
    rows: np.ndarray
    """In time order for each tag."""
    passes: np.ndarray
    """The passes that loads have made, whoever was in them."""


class Observations(NamedTuple):
    reads: Reads
    sightings: Sightings
    gain: np.ndarray
    silence: np.ndarray
    """For each tag, the evidence against a stay or pass in which it is never heard."""
    last_read: np.ndarray
    stay_reads: np.ndarray


class Observed(NamedTuple):
    """One tag's part of the `Observations`."""

    reads: np.ndarray
    sightings: np.ndarray
    gain: float
    silence: float
    last_read: int
    stay_reads: int


def no_sightings(tag_count: int) -> Sightings:
    return Sightings(np.zeros(tag_count + 1, np.int64), np.zeros(0, SIGHTING), np.zeros(0, PASS))


def take_tags(observations: Observations, tags: np.ndarray) -> Observations:
    """Those of these tags, which are numbered anew by their places. A tag may be taken twice."""
    reads, (offsets, rows, passes), *columns = observations
    sightings = Sightings(*take_lists(offsets, rows, tags), passes)
    return Observations(Reads(*take_lists(*reads, tags)), sightings, *(column[tags] for column in columns))


@array_routine
def observed_of(observations: Observations, tag: int, start: int, end: int) -> Observed:
    offsets, rows, _ = observations.sightings
    own = reads_between(observations.reads, tag, start, end), rows[offsets[tag] : offsets[tag + 1]]
    return Observed(
        own[0],
        own[1],
        observations.gain[tag],
        observations.silence[tag],
        observations.last_read[tag],
        observations.stay_reads[tag],
    )


@array_routine
def with_gain(observed: Observed, gain: float) -> Observed:
    return Observed(
        observed.reads,
        observed.sightings,
        min(gain, observed.gain),
        observed.silence,
        observed.last_read,
        observed.stay_reads,
    )


@routine
def timing_cost(offset_s: Times, error_s: Times, freedom: float) -> Times:
    """The evidence against a sighting belonging to a pass that is so far from it: Student's t, relative to its mode."""
    return (freedom + 1) / 2 * np.log1p((offset_s / error_s) ** 2 / freedom)

"""Which tags a reader reads, as its antennas take turns, and which of those reads it reports."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .geometry import Floats, Leg
from .link_budget import (
    READER_SENSITIVITY_DBM,
    TAG_SENSITIVITY_DBM,
    Antenna,
    Echoes,
    Inlays,
    Surroundings,
    answer_dbm,
    path_gain_db,
)

_RANGE_M = 13.0
_HOPPING_DB = 1.5  # the path gain is within this of its mean, by the channel that the reader has hopped to
_CAPTURE_DB = 10.0  # in a crowd, an answer that is this much stronger is e times as likely to get through
_RSSI_STEP_DB = 0.5
_REPORT_PERIOD_S = 10
_NEARER_DB = 6.0


class Interrogator(NamedTuple):
    """One radio. It gives each of its antennas a turn of `dwell_s`, in which a tag answers at most once."""

    antennas: list[Antenna]
    power_dbm: float
    dwell_s: float
    reads_per_s: float
    reporting: Literal["every read", "periodic", "on-change"] = "every read"
    start_s: float = 0
    end_s: float = np.inf


class Reads(NamedTuple):
    time_s: Floats
    tag: NDArray[np.int64]
    antenna: NDArray[np.int64]
    rssi: Floats
    leg: NDArray[np.int64]

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        nothing = cls(np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, rows: NDArray) -> Self:
        return type(self)(*(column[rows] for column in self))


def interrogate(
    radio: Interrogator, legs: list[Leg], inlays: Inlays, surroundings: Surroundings, random: np.random.Generator
) -> Reads:
    """The reads that this radio reports, in no order."""
    answers = [
        part
        for port in range(len(radio.antennas))
        for part in _answers(radio, port, legs, inlays, surroundings, random)
    ]
    reads = _within_capacity(radio, Reads.joined(answers), random)
    reads = reads._replace(rssi=np.round(reads.rssi / _RSSI_STEP_DB) * _RSSI_STEP_DB)
    if radio.reporting == "every read":
        return reads
    return _periodic(reads) if radio.reporting == "periodic" else _on_change(reads)


def _answers(
    radio: Interrogator,
    port: int,
    legs: list[Leg],
    inlays: Inlays,
    surroundings: Surroundings,
    random: np.random.Generator,
) -> Iterator[Reads]:
    """For each leg, every turn in which a tag has the power to answer this antenna and is loud enough."""
    antenna, echoes, cycle_s = radio.antennas[port], Echoes.draw(random), radio.dwell_s * len(radio.antennas)
    first_s, least_gain_db = radio.start_s + port * radio.dwell_s, TAG_SENSITIVITY_DBM - radio.power_dbm
    for number, leg in enumerate(legs):
        span_s = np.array([max(leg.start_s, radio.start_s), min(leg.end_s, radio.end_s)])
        if span_s[0] >= span_s[1] or _distance(leg, antenna) > _RANGE_M:
            continue
        turns_s = first_s + cycle_s * np.arange(*np.ceil((span_s - first_s) / cycle_s))
        tags = leg.load.tags
        if leg.rests and not antenna.sweep:
            gain_db = path_gain_db(leg, np.full(len(tags), leg.start_s), antenna, echoes, inlays, surroundings)
            audible = gain_db > least_gain_db - _HOPPING_DB
            tags, gain_db = tags[audible], gain_db[audible]
            time_s = turns_s[:, None] + random.uniform(0, radio.dwell_s, (len(turns_s), len(tags)))
        else:
            time_s = turns_s[:, None] + random.uniform(0, radio.dwell_s, (len(turns_s), len(tags)))
            gain_db = path_gain_db(leg, time_s, antenna, echoes, inlays, surroundings)
        gain_db = gain_db + random.uniform(-_HOPPING_DB, _HOPPING_DB, time_s.shape)
        rssi = answer_dbm(radio.power_dbm, gain_db)
        heard = (gain_db > least_gain_db) & (rssi > READER_SENSITIVITY_DBM) & (time_s < radio.end_s)
        tag = tags[np.nonzero(heard)[1]]
        yield Reads(time_s[heard], tag, np.full_like(tag, port), rssi[heard], np.full_like(tag, number))


def _distance(leg: Leg, antenna: Antenna) -> float:
    """On the floor plan, at the closest."""
    origin, way = complex(*leg.origin) - complex(*antenna.position[:2]), complex(*leg.target) - complex(*leg.origin)
    return abs(origin + way * min(max((-origin / way).real, 0), 1)) if way else abs(origin)


def _within_capacity(radio: Interrogator, answers: Reads, random: np.random.Generator) -> Reads:
    turn = (answers.time_s - radio.start_s) // radio.dwell_s
    order = np.lexsort((-answers.rssi / _CAPTURE_DB - random.gumbel(size=len(turn)), turn))
    rank = np.arange(len(turn)) - np.searchsorted(turn[order], turn[order])
    return answers.take(order[rank < round(radio.reads_per_s * radio.dwell_s)])


def _periodic(reads: Reads) -> Reads:
    """At the end of each period, one row for each tag and antenna, with the peak signal strength."""
    reads = reads._replace(time_s=np.floor(reads.time_s / _REPORT_PERIOD_S + 1) * _REPORT_PERIOD_S)
    return _least_of_each(reads, -reads.rssi, reads.time_s)


def _on_change(reads: Reads) -> Reads:
    """An antenna's first read of a tag on each leg, if it did not hear it on the leg before, or far more faintly."""
    reads = _least_of_each(reads, reads.time_s, reads.leg)
    tag, antenna, leg, rssi = (np.diff(one, prepend=-2) for one in (reads.tag, reads.antenna, reads.leg, reads.rssi))
    return reads.take((tag != 0) | (antenna != 0) | (leg != 1) | (rssi > _NEARER_DB))


def _least_of_each(reads: Reads, value: Floats, group: NDArray) -> Reads:
    """The read with the least `value` for each tag, antenna and `group`, in that order."""
    keys = np.stack([group, reads.antenna, reads.tag])
    order = np.lexsort((value, *keys))
    return reads.take(order[np.diff(keys[:, order], prepend=-1).any(axis=0)])

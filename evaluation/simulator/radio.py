"""Turns stays into reads.

A link is a stretch of time in which the reader of one location hears one tag at one rate. Whether an interrogation
succeeds is a hash of the link and the second, so a trace is the same however it is cut into batches.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .contents import Stays
from .floor import BELT_SPACING_S, Floor
from .readers import Coverage
from .scenarios import Scenario

_WEAK_GAIN = 0.1
_OWN_DBM, _BESIDE_DBM, _STRAY_DBM = -55.0, -63.0, -75.0
_LINK_SPREAD_DB, _READ_SPREAD_DB = 3.0, 2.0

LINK = np.dtype(
    [
        ("tag", np.int32),
        ("reader", np.int32),
        ("start_s", np.int32),
        ("end_s", np.int32),
        ("cycle_s", np.int32),
        ("phase_s", np.int32),
        ("burst_s", np.int32),
        ("rate", np.float32),
        ("rssi", np.float32),
        ("key", np.uint64),
    ]
)


class Reads(NamedTuple):
    time_ms: NDArray[np.int64]
    tag: NDArray[np.int32]
    reader: NDArray[np.int32]
    rssi: NDArray[np.float32]


def tag_gains(scenario: Scenario, tags: int, random: np.random.Generator) -> NDArray[np.float64]:
    """What each tag's read rates are multiplied by, in every warehouse."""
    return np.where(random.random(tags) < scenario.weak_share, _WEAK_GAIN, 1.0)


def make_links(
    scenario: Scenario,
    floor: Floor,
    coverage: Coverage,
    stays: Stays,
    gains: NDArray[np.float64],
    random: np.random.Generator,
) -> NDArray:
    """The `LINK`s of tags that have these stays."""

    def link(heard: Stays, rate: NDArray[np.float64], dbm: float) -> NDArray:
        links = np.zeros(len(heard.tag), LINK)
        links["tag"], links["start_s"], links["end_s"] = heard.tag, heard.start_s, heard.end_s
        for name in ("reader", "cycle_s", "phase_s", "burst_s"):
            links[name] = getattr(coverage, name)[heard.location]
        links["rate"] = rate * gains[heard.tag]
        links["rssi"] = random.normal(dbm, _LINK_SPREAD_DB, len(links))
        links["key"] = random.integers(1 << 63, size=len(links))
        return _without_outages(links, coverage.down_s[heard.location], coverage.up_s[heard.location])

    def own_rates(means: NDArray[np.float64]) -> NDArray[np.float64]:
        if scenario.rate_concentration is None:
            return means
        hits, misses = (np.maximum(share * scenario.rate_concentration, 1e-9) for share in (means, 1 - means))
        return random.beta(hits, misses)

    parts = [link(stays, own_rates(coverage.read_rate[stays.location]), _OWN_DBM)]
    shelved, on_belt = stays.take(stays.location < floor.shelves), stays.take(stays.location >= floor.belt(0))
    for side in (-1, 1):
        beside = shelved._replace(location=shelved.location + side)
        beside = beside.take((beside.location >= 0) & (beside.location < floor.shelves))
        parts.append(link(beside, own_rates(coverage.overlap[beside.location]), _BESIDE_DBM))
        shift_s = side * BELT_SPACING_S
        queued = on_belt._replace(start_s=on_belt.start_s + shift_s, end_s=on_belt.end_s + shift_s)
        parts.append(link(queued, scenario.belt_crosstalk * coverage.read_rate[queued.location], _BESIDE_DBM))

    count = round(scenario.stray_share * sum(expected_reads(part) for part in parts))
    if count and len(shelved.tag):
        length_s = shelved.end_s - shelved.start_s
        stray = shelved.take(random.choice(len(length_s), count, p=length_s / length_s.sum()))
        location, time_s = random.integers(floor.shelves, size=count), random.integers(stray.start_s, stray.end_s)
        time_s += (coverage.phase_s[location] - time_s) % coverage.cycle_s[location]
        stray = stray._replace(location=location, start_s=time_s, end_s=np.minimum(time_s + 1, stray.end_s))
        parts.append(link(stray, np.ones(count), _STRAY_DBM))
    links = np.concatenate(parts)
    return links[links["rate"] > 0]


def _without_outages(links: NDArray, down_s: NDArray[np.int64], up_s: NDArray[np.int64]) -> NDArray:
    hit = (links["start_s"] < up_s) & (down_s < links["end_s"])
    after = links[hit]
    after["start_s"] = up_s[hit]
    links["end_s"][hit] = down_s[hit]
    links = np.concatenate([links, after])
    return links[links["start_s"] < links["end_s"]]


def expected_reads(links: NDArray) -> float:
    interrogations = (links["end_s"] - links["start_s"]) / links["cycle_s"] * links["burst_s"]
    return float(interrogations @ links["rate"])


def interrogate(links: NDArray, start_s: int, end_s: int, duplicate_share: float) -> Reads:
    """The reads of these seconds in time order, with times counted from the start of the simulation."""
    return Reads(*_interrogate(links, start_s, end_s, duplicate_share))


@njit(cache=True)
def _uniforms(key: np.uint64, draw: int) -> tuple:
    """Four numbers in [0, 1), from the SplitMix64 generator's output number `draw`."""
    bits = key + np.uint64(draw) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    word = np.int64(bits ^ bits >> np.uint64(31))
    return (
        (word >> 40 & 0xFFFFFF) / 2**24,
        (word >> 24 & 0xFFFF) / 2**16,
        (word >> 12 & 0xFFF) / 2**12,
        (word & 0xFFF) / 2**12,
    )


@njit(cache=True, nogil=True)
def _interrogate(links: NDArray, start_s: int, end_s: int, duplicate_share: float) -> tuple:
    # A counting sort by millisecond: the first pass counts the reads, and the second draws them again and files them.
    slot = np.zeros((end_s - start_s) * 1000 + 1, np.int64)
    for filing in (False, True):
        slot = np.cumsum(slot)
        time_ms, rssi = np.empty(slot[-1], np.int64), np.empty(slot[-1], np.float32)
        tag, reader = np.empty(slot[-1], np.int32), np.empty(slot[-1], np.int32)
        for link in links:
            first_s, stop_s = max(link.start_s, start_s), min(link.end_s, end_s)
            if first_s >= stop_s:
                continue
            for burst_start_s in range(first_s - (first_s - link.phase_s) % link.cycle_s, stop_s, link.cycle_s):
                for second in range(max(burst_start_s, first_s), min(burst_start_s + link.burst_s, stop_s)):
                    for repeat in range(2):
                        chance, when, noise_1, noise_2 = _uniforms(link.key, 2 * second + repeat)
                        if chance >= (duplicate_share if repeat else link.rate):
                            break
                        millisecond = (second - start_s) * 1000 + int(when * 1000)
                        if not filing:
                            slot[millisecond + 1] += 1
                            continue
                        row = slot[millisecond]
                        slot[millisecond] += 1
                        time_ms[row], tag[row], reader[row] = start_s * 1000 + millisecond, link.tag, link.reader
                        rssi[row] = np.rint(link.rssi + (noise_1 - noise_2) * np.sqrt(6) * _READ_SPREAD_DB)
    return time_ms, tag, reader, rssi

"""Decides which loads went through their gate, when, and which way, and learns what a pass is like at each gate."""

from typing import NamedTuple

import numpy as np

from ..data.paths import FOREVER, INWARD, OUTWARD, UNDIRECTED, pass_code
from ..data.reads import READER_MASK, READER_SHIFT, RSSI_MASK, Reads, no_reads, only
from ..data.site_index import SiteIndex
from ..model.observations import PASS, SIGHTING, Sightings, no_sightings, timing_cost
from ..native.storage import pack, unpack
from ..tuning import Tuning
from .bursts import Antennas, find_bursts, find_heights
from .loads import group_in_time, medians


class Detected(NamedTuple):
    sightings: Sightings
    standing: Reads
    """Reads of goods that rest in a gate itself. They are a stay there, like reads on a shelf."""


class _Loads(NamedTuple):
    location: np.ndarray
    time: np.ndarray
    first: np.ndarray
    last: np.ndarray
    """The epochs of its first and last read."""
    size: np.ndarray
    height: np.ndarray
    mass: np.ndarray
    """The medians over the load's bursts."""
    balance: np.ndarray
    """The ratio of its heights on the side of the door that hears it worse and on the other."""
    weight: np.ndarray
    """The masses of its bursts, added up. A pass has many times the weight of a load that is driven past."""


class PassDetector:
    """Its state is, for each gate, the weighted sums of its loads' height, mass and balance, and their weight."""

    def __init__(self, site_index: SiteIndex, tuning: Tuning, data: bytes | None) -> None:
        self._site_index, self._tuning = site_index, tuning
        self._sums = np.zeros((0, 4)) if data is None else unpack(data)["sums"].reshape(-1, 4)

    def save(self) -> bytes:
        return pack({"sums": self._sums})

    def detect(self, reads: Reads, sensitivities: np.ndarray, periods: np.ndarray, span: range) -> Detected:
        """`reads` are those at gates and at readers that report on change. It learns from the loads in `span`."""
        index, tuning, tag_count = self._site_index, self._tuning, len(reads.offsets) - 1
        if not len(reads.packed):
            return Detected(no_sightings(tag_count), no_reads(tag_count))
        # The reports of different rooms are compared by their heights, so those must start from one level.
        lowest = sensitivities[sensitivities > 0].min(initial=RSSI_MASK)
        sensitivities = np.where(index.gates[index.home], sensitivities, lowest)
        antennas = Antennas(index.home, index.sides, sensitivities, periods, index.gates, index.has_role("belt"))
        heights, resting = find_heights(reads, antennas, tuning)
        bursts = find_bursts(only(reads, heights > 0), heights[heights > 0], antennas, tuning)
        is_cross_read = bursts["outshone"] & index.gates[bursts["location"]]
        bursts, cross_reads = bursts[~is_cross_read], bursts[is_cross_read]
        bursts = bursts[np.lexsort((bursts["time"], bursts["location"]))]

        spreads = self._spreads(bursts)
        lengths = np.where(index.has_role("belt"), tuning.carton_spread, tuning.pallet_spread)[bursts["location"]]
        errors = spreads[bursts["location"]] * np.sqrt(1 / bursts["count"] + lengths**2)
        load = group_in_time(bursts["location"].copy(), bursts["time"].copy(), errors, tuning.load_cost)
        loads = _describe(bursts, errors, load, tuning)
        height, mass, balance = self._typical(loads, span)
        through, direction = self._went_through(loads, height, balance), _directions(bursts, load, tuning)

        passes = np.zeros(through.sum(), PASS)
        location, time = loads.location[through], loads.time[through]
        passes["location"], passes["code"] = location, pass_code(np.round(time * 1000).astype(int), direction[through])
        half_s = np.clip(tuning.shown_spreads * spreads[location], tuning.least_shown_s, tuning.same_pass_s / 2)
        passes["start"] = np.maximum(np.floor(time - half_s), loads.first[through])
        passes["end"] = np.where(
            index.gates[location], np.minimum(np.ceil(time + half_s), loads.last[through] + 1), FOREVER
        )
        evidence = self._evidence(bursts, cross_reads, through[load], mass)
        sightings = self._sightings(bursts, errors, evidence, passes, time, tag_count)
        return Detected(sightings, self._standing(reads, resting, height))

    def _spreads(self, bursts: np.ndarray) -> np.ndarray:
        """For each location, how far a read is typically from its burst's time."""
        index, tuning, several = self._site_index, self._tuning, bursts[bursts["count"] >= 2]
        unbiased = several["spread"] * np.sqrt(several["count"] / (several["count"] - 1))
        spreads = medians(unbiased, several["location"], len(index.gates), tuning.default_spread_s)
        return np.where(index.gates, np.maximum(spreads, tuning.least_spread_s), tuning.arrival_spread_s)

    def _typical(self, loads: _Loads, span: range) -> np.ndarray:
        """For each location, the height, mass and balance of a typical pass, or 0 if there has been none."""
        index, tuning, count = self._site_index, self._tuning, len(self._site_index.gates)
        terms = np.column_stack([loads.height, loads.mass, loads.balance, np.ones(len(loads.size))])
        terms *= loads.weight[:, None]
        known = np.vstack([self._sums, np.zeros((count - len(self._sums), 4))])
        self._sums, sums = known.copy(), known.copy()
        new = (loads.time >= span.start) & (loads.time < span.stop)
        np.add.at(self._sums, loads.location[new], terms[new])
        self._sums *= np.minimum(1, tuning.gate_memory / np.maximum(self._sums[:, 3:], 1))
        np.add.at(sums, loads.location[loads.time >= span.start], terms[loads.time >= span.start])
        typical = sums[:, :3] / np.maximum(sums[:, 3:], 1e-9)
        # A door or belt that little has gone through yet is probably like the others.
        for alike in (index.gates & ~index.has_role("belt"), index.has_role("belt")):
            usual = tuning.gate_likeness * sums[alike, :3].sum(axis=0) / max(sums[alike, 3].sum(), 1e-9)
            trust = sums[alike, 3:] / (sums[alike, 3:] + tuning.gate_trust)
            typical[alike] = np.maximum(typical[alike], trust * typical[alike] + (1 - trust) * usual)
        return typical.T

    def _went_through(self, loads: _Loads, typical_height: np.ndarray, typical_balance: np.ndarray) -> np.ndarray:
        """A load that goes through is about as high as others were there, and as evenly heard on the two sides."""
        index, tuning = self._site_index, self._tuning
        share = np.minimum(loads.height / np.maximum(typical_height[loads.location], 1), 1)
        score = tuning.height_evidence * (share - tuning.least_height_share * (1 - 0.5 / np.sqrt(loads.size)))
        score += tuning.balance_evidence * (loads.balance - tuning.least_balance * typical_balance[loads.location])
        return (score > 0) | ~index.gates[loads.location]

    def _evidence(
        self, bursts: np.ndarray, cross_reads: np.ndarray, through: np.ndarray, typical_mass: np.ndarray
    ) -> np.ndarray:
        """Against each burst being a stray: more the fuller it is, and less at a gate that often has full strays."""
        tuning, location = self._tuning, bursts["location"]

        def fullness(mass: np.ndarray, location: np.ndarray) -> np.ndarray:
            return np.clip(mass / np.maximum(typical_mass[location], 1), 0, 1)

        def total(mass: np.ndarray, location: np.ndarray) -> np.ndarray:
            return np.bincount(location, fullness(mass, location) ** 2, len(typical_mass))

        passing = total(bursts["mass"] * through, location) + 1
        stray = total(bursts["mass"] * ~through, location) + total(cross_reads["mass"], cross_reads["location"])
        purity = passing / (passing + stray + total(bursts["far_mass"], location))
        share = fullness(bursts["mass"] - bursts["far_mass"], location) * purity[location] ** 2
        evidence = tuning.least_sighting + (tuning.full_sighting - tuning.least_sighting) * share
        evidence = np.where(self._site_index.gates[location], evidence, np.maximum(evidence, tuning.report_evidence))
        return np.where(bursts["outshone"], tuning.outshone_evidence, evidence)

    def _sightings(
        self,
        bursts: np.ndarray,
        errors: np.ndarray,
        evidence: np.ndarray,
        passes: np.ndarray,
        times: np.ndarray,
        tag_count: int,
    ) -> Sightings:
        """The bursts that may belong to one of the passes, which like them are sorted by location, then time."""
        if not len(passes):
            return no_sightings(tag_count)
        tuning, rows = self._tuning, np.zeros(len(bursts), SIGHTING)
        rows["time"], rows["error"], rows["location"] = bursts["time"], errors, bursts["location"]
        rows["evidence"], rows["at_gate"] = evidence, self._site_index.gates[bursts["location"]]
        # Locations are laid end to end on one axis, further apart than any two times.
        origin, length = bursts["time"].min(), np.ptp(bursts["time"]) + 1e5
        places, wanted = (
            passes["location"] * length + (times - origin),
            rows["location"] * length + (rows["time"] - origin),
        )
        rows["nearest"] = np.searchsorted((places[:-1] + places[1:]) / 2, wanted)
        rows["epoch"] = times[rows["nearest"]]
        near = timing_cost(wanted - places[rows["nearest"]], errors, tuning.timing_freedom) < rows["evidence"]
        rows, tags = rows[near], bursts["tag"][near]
        order = np.lexsort((times[rows["nearest"]], tags))
        return Sightings(np.searchsorted(tags[order], np.arange(tag_count + 1)), rows[order], passes)

    def _standing(self, reads: Reads, resting: np.ndarray, typical_height: np.ndarray) -> Reads:
        """Where resting goods are heard about as well as passing ones, they are in the gate and not merely near it."""
        rests = resting >= 0
        location = self._site_index.home[(reads.packed[rests] >> READER_SHIFT) & READER_MASK]
        sizes = np.bincount(location, minlength=len(typical_height))
        levels = np.bincount(location, resting[rests], len(sizes)) / np.maximum(sizes, 1)
        least = np.maximum(self._tuning.standing_share * typical_height, self._tuning.least_range_db - 1e-6)
        rests[rests] = (levels >= least)[location]
        return only(reads, rests)


def _describe(bursts: np.ndarray, errors: np.ndarray, load: np.ndarray, tuning: Tuning) -> _Loads:
    size = np.bincount(load)
    first = np.cumsum(size) - size
    offsets, precisions = bursts["time"] - bursts["time"][first][load], errors**-2.0
    time = bursts["time"][first] + np.bincount(load, offsets * precisions) / np.bincount(load, precisions)
    height, mass = (medians(bursts[name], load, len(size)) for name in ("height", "mass"))
    sides = np.array([np.bincount(load, bursts["side_height"][:, side]) for side in range(2)])
    balance = sides.min(axis=0) / (sides.max(axis=0) + tuning.rest_margin_db)
    heard = np.minimum.reduceat(bursts["first"], first), np.maximum.reduceat(bursts["last"], first)
    return _Loads(
        bursts["location"][first], time, *heard, size, height, mass, balance, np.bincount(load, bursts["mass"])
    )


def _directions(bursts: np.ndarray, load: np.ndarray, tuning: Tuning) -> np.ndarray:
    """A load goes from the side that hears it first. Each tag that both sides heard has a vote, by its height."""
    votes = bursts["side_height"].min(axis=1) * np.sign(bursts["side_time"][:, 1] - bursts["side_time"][:, 0])
    total, error = np.bincount(load, votes), np.sqrt(np.bincount(load, votes**2))
    clear = np.abs(total) > tuning.direction_errors * error
    return np.where(clear, np.where(total > 0, INWARD, OUTWARD), UNDIRECTED)

"""What an object's location says about it: the temperature there, what else is there, whether it should be there."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache

import pyarrow as pa

from ...sql.interest import Interest
from .rows import rows_of

# A reading holds for an hour, and a minute more for the sake of loggers that write hourly.
HOLD_MS = 3_660_000
# Loggers come and go with their loads, so a silent sensor must be forgotten.
KEEP_MS = 30 * 86_400_000
_REMEMBERED = 4096

Reading = tuple[float, int]
"""A temperature and its time."""


class Thermometers:
    """Each sensor's latest reading, by its place: a location, a zone, or the tag that it rides with."""

    def __init__(self, latest: dict[str, dict[str, tuple[int, float]]] | None = None) -> None:
        self.latest = latest or {}

    def read(self, time_ms: int, sensor_id: str, place: str, temp: float) -> bool:
        """Take a reading, unless this sensor has already given one as recent."""
        sensors = self.latest.setdefault(place, {})
        if sensor_id in sensors and time_ms <= sensors[sensor_id][0]:
            return False
        sensors[sensor_id] = time_ms, temp
        return True

    def at(self, place: str, now_ms: int) -> Reading | None:
        """The warmest of the place's readings that still hold."""
        if place not in self.latest:
            return None
        held = ((temp, time_ms) for time_ms, temp in self.latest[place].values() if now_ms - time_ms <= HOLD_MS)
        return max(held, default=None)

    def drop_stale(self, now_ms: int) -> None:
        for place, sensors in list(self.latest.items()):
            if all(now_ms - time_ms > KEEP_MS for time_ms, _ in sensors.values()):
                del self.latest[place]


class TemperatureBands:
    """Notices when the readers of `status` can tell a place's temperature from what it was. Readings also run out."""

    def __init__(self, interests: Sequence[Interest]) -> None:
        self._band = lru_cache(_REMEMBERED)(
            lambda temp: [(one.band(temp), one.may_hold(temp, ())) for one in interests]
        )
        self._bands: dict[str, object] = {}

    def changed(self, thermometers: Thermometers, now_ms: int) -> list[str]:
        """The places that differ from the last call."""
        readings = ((place, thermometers.at(place, now_ms)) for place in thermometers.latest)
        before, self._bands = self._bands, {place: self._band(one[0]) for place, one in readings if one}
        return [place for place in before | self._bands if before.get(place) != self._bands.get(place)]


class Neighbours:
    """Which cases at each location hold, or are, an object of some types. A loose item is a case of its own."""

    def __init__(self, types: frozenset[str]) -> None:
        self.types = types
        self._cases: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)

    def count(self, location: str, type_name: str, case: str, step: int) -> bool:
        """Note that an object has come (1) or gone (-1). True if a case's first has come or its last has gone."""
        if not location or type_name not in self.types:
            return False
        cases = self._cases[location, type_name]
        cases[case] += step
        if cases[case] == 0:
            del cases[case]
        return cases[case] == max(step, 0)

    def beside(self, location: str, own_case: str) -> tuple[str, ...]:
        """The types that other cases bring to a location."""
        found = (name for name in self.types if any(case != own_case for case in self._cases.get((location, name), ())))
        return tuple(sorted(found))


class Routes:
    """Where each object is meant to go at one site. Steps may be skipped, since a door can miss a tag."""

    def __init__(self, routes: pa.Table | None, site: str) -> None:
        self._stops: dict[str, list[tuple[int | None, str]]] = {}
        if routes is None:
            return
        for (tag_id, at_site, location), step in zip(
            rows_of(routes, "tag_id", "site", "location"), routes["step"].to_pylist(), strict=True
        ):
            stops = self._stops.setdefault(tag_id, [])
            if not at_site or at_site == site:
                stops.append((step, location))

    def __iter__(self) -> Iterator[str]:
        return iter(self._stops)

    def __contains__(self, tag_id: str) -> bool:
        return tag_id in self._stops

    def follow(self, tag_id: str, location: str, reached: int | None) -> tuple[bool | None, int | None]:
        """Whether the object may be at `location` after step `reached`, if that can be said, and its step then."""
        if not location or tag_id not in self._stops:
            return None, reached
        steps = [step for step, stop in self._stops[tag_id] if _names(stop, location)]
        ahead = [step for step in steps if step is not None and (reached is None or step >= reached)]
        return bool(ahead) or None in steps, min(ahead, default=reached)


def _names(stop: str, location: str) -> bool:
    return location.startswith(stop[:-1]) if stop.endswith("*") else location == stop

"""Numbers for a site's readers and locations.

A mobile reader counts as one fixed reader for each location that it visits, which interrogates only during the visit.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ..native.name_index import NameIndex
from ..native.storage import pack, unpack
from ..site import GATE_ROLES, Door, Reader, Site
from .paths import INWARD, OUTWARD, UNDIRECTED
from .reads import READER_MASK
from .tags import NONE

_ANYWHERE = ""
OFF_SITE = -2
"""The zone of an object that has left."""


class Places(NamedTuple):
    """By location."""

    gate: np.ndarray
    zone: np.ndarray
    """The zone that it is in, or NONE for a door."""
    inside: np.ndarray
    outside: np.ndarray
    usual_direction: np.ndarray
    """Of a door: the zones on its two sides, and the way that goods go through it if nothing else tells."""


class SiteIndex:
    def __init__(self, site: Site, data: bytes | None) -> None:
        self._site, self._zone_numbers = site, dict[str, int]()
        self._given = {reader.id: reader for reader in site.readers}
        self._numbers: dict[tuple[str, str], int] = {}
        self._location_numbers: dict[str, int] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._names: dict[str, pa.Array] = {}
        self._lookup: NameIndex | None = None
        self.readers: list[Reader] = []
        self.locations: list[str] = []
        if data is not None:
            stored = {name: values.to_pylist() for name, values in unpack(data).items()}
            self._zone_numbers = {name: number for number, name in enumerate(stored.get("zones", ()))}
            for name in stored["locations"]:
                self.location(name)
            for reader_id, visited in zip(stored["readers"], stored["visited"], strict=True):
                self.reader(reader_id, visited)
        for reader in site.readers:
            self.reader(reader.id)
        for name in site.reference_tags.values():
            self.location(name)

    def location(self, name: str) -> int:
        if name not in self._location_numbers:
            self._location_numbers[name] = len(self.locations)
            self.locations.append(name)
            self._arrays.clear()
        return self._location_numbers[name]

    def reader(self, reader_id: str, visited: str = _ANYWHERE) -> int:
        """The number of a reader, or of a mobile reader at the location `visited`."""
        number = self._numbers.get((reader_id, visited))
        if number is None:
            if len(self.readers) > READER_MASK:
                raise InputError(f"a site can have at most {READER_MASK + 1:,} readers and stops of mobile readers")
            number = self._numbers[reader_id, visited] = len(self.readers)
            reader = self._given.get(reader_id) or Reader(id=reader_id)
            if visited:
                reader = reader.model_copy(update={"location": visited, "role": "mobile", "overlap": {}})
            self.readers.append(reader)
            for name in (reader.home, *reader.overlap):
                self.location(name)
            self._arrays.clear()
            self._lookup = None
        return number

    def find(self, reader_ids: pa.Array) -> np.ndarray:
        """Each fixed reader's number, or NONE."""
        if self._lookup is None:
            self._lookup = NameIndex(
                pa.array([None if visited else name for name, visited in self._numbers], pa.string())
            )
        return self._lookup.find(reader_ids)

    def add(self, reader_ids: pa.Array) -> None:
        for name in reader_ids.to_pylist():
            self.reader(name)

    @property
    def home(self) -> np.ndarray:
        """Each reader's location."""
        if "home" not in self._arrays:
            self._arrays["home"] = np.array([self.location(reader.home) for reader in self.readers], np.int32)
        return self._arrays["home"]

    @property
    def given_periods(self) -> np.ndarray:
        """Each reader's period in epochs, or 0 if it is to be learned."""
        if "periods" not in self._arrays:
            self._arrays["periods"] = np.array([max(r.period, 1.0) if r.period else 0.0 for r in self.readers])
        return self._arrays["periods"]

    @property
    def mobile(self) -> np.ndarray:
        if "mobile" not in self._arrays:
            self._arrays["mobile"] = np.array([reader.role == "mobile" for reader in self.readers], np.bool_)
        return self._arrays["mobile"]

    def has_role(self, role: str) -> np.ndarray:
        """Whether each location has a reader of this role. The last entry stands for NONE."""
        if f"at {role}" not in self._arrays:
            marks = np.zeros(len(self.locations) + 1, np.bool_)
            marks[self.home[[reader.role == role for reader in self.readers]]] = True
            self._arrays[f"at {role}"] = marks
        return self._arrays[f"at {role}"]

    @property
    def gates(self) -> np.ndarray:
        """Whether each location is a door or a belt, which goods pass through. The last entry stands for NONE."""
        if "gates" not in self._arrays:
            self._arrays["gates"] = np.any([self.has_role(role) for role in GATE_ROLES], axis=0)
        return self._arrays["gates"]

    @property
    def on_change(self) -> np.ndarray:
        """The same for the other locations whose readers all report a tag only when it turns up."""
        if "on change" not in self._arrays:
            marks = np.zeros(len(self.locations) + 1, np.bool_)
            marks[self.home] = True
            marks[self.home[~self.reports_once]] = False
            self._arrays["on change"] = marks & ~self.gates
        return self._arrays["on change"]

    @property
    def reports_once(self) -> np.ndarray:
        """Whether each reader is declared to report a tag only when it turns up."""
        if "reports once" not in self._arrays:
            self._arrays["reports once"] = np.array([one.reports == "on-change" for one in self.readers], np.bool_)
        return self._arrays["reports once"]

    @property
    def sides(self) -> np.ndarray:
        """For each reader, 1 if it faces the inside of its door, -1 for the outside, else 0."""
        if "sides" not in self._arrays:
            signs = {"inside": 1, "outside": -1, None: 0}
            self._arrays["sides"] = np.array([signs[reader.side] for reader in self.readers], np.int8)
        return self._arrays["sides"]

    @property
    def places(self) -> Places:
        if "places" not in self._arrays:
            self._arrays["places"] = self._find_places()
        return Places(self.gates, *self._arrays["places"])

    @property
    def whole_zones(self) -> np.ndarray:
        """Whether each location is a zone of its own."""
        if "whole zones" not in self._arrays:
            zones = self.zone_names(self.places.zone).to_numpy(zero_copy_only=False)
            self._arrays["whole zones"] = zones == np.array(self.locations)
        return self._arrays["whole zones"]

    def _find_places(self) -> np.ndarray:
        def number(zone: str | None) -> int:
            return OFF_SITE if zone is None else self._zone_numbers.setdefault(zone, len(self._zone_numbers))

        zones = {reader.home: reader.zone for reader in self.readers if reader.zone}
        doors, site_name = {door.location: door for door in self._site.doors}, self._site.name
        exits, outer = self.has_role("exit"), self.has_role("exit") | self.has_role("entry")
        rows = []
        for location, name in enumerate(self.locations):
            if outer[location] or self.has_role("door")[location]:
                # A door that nothing describes leads from the rest of the site into a zone of its own.
                door = doors.get(name) or Door(location=name, outside=None if outer[location] else site_name)
                inside = door.inside or (site_name if outer[location] else name)
                rows.append((NONE, number(inside), number(door.outside), OUTWARD if exits[location] else INWARD))
            else:
                rows.append((number(zones.get(name, name)), NONE, NONE, UNDIRECTED))
        return np.array(rows, np.int32).reshape(-1, 4).T.copy()

    def location_names(self, numbers: np.ndarray) -> pa.Array:
        return self._named("locations", self.locations, numbers)

    def zone_names(self, numbers: np.ndarray) -> pa.Array:
        """Empty for NONE and OFF_SITE."""
        return self._named("zones", self._zone_numbers, numbers)

    def _named(self, kind: str, names: Collection[str], numbers: np.ndarray) -> pa.Array:
        if len(self._names.get(kind, ())) <= len(names):
            self._names[kind] = pa.array(["", *names], pa.string())
        return self._names[kind].take(np.maximum(numbers + 1, 0))

    @property
    def size(self) -> tuple[int, int, int]:
        """Names are only ever added, so this changes whenever there is something new to save."""
        return len(self.readers), len(self.locations), len(self._zone_numbers)

    def save(self) -> bytes:
        names = {
            "locations": self.locations,
            "zones": list(self._zone_numbers),
            "readers": [reader_id for reader_id, _ in self._numbers],
            "visited": [visited for _, visited in self._numbers],
        }
        return pack({name: pa.array(values, pa.string()) for name, values in names.items()})

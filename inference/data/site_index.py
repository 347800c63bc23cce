"""Numbers for a site's readers and locations.

A mobile reader counts as one fixed reader for each location that it visits, which interrogates only during the visit.
"""

import numpy as np
import pyarrow as pa

from ..native.name_index import NameIndex
from ..native.storage import pack, unpack
from ..site import Reader, Site
from .tags import NONE

_ANYWHERE = ""


class SiteIndex:
    def __init__(self, site: Site, data: bytes | None) -> None:
        self._given = {reader.id: reader for reader in site.readers}
        self._numbers: dict[tuple[str, str], int] = {}
        self._location_numbers: dict[str, int] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self._lookup: NameIndex | None = None
        self.readers: list[Reader] = []
        self.locations: list[str] = []
        if data is not None:
            stored = {name: values.to_pylist() for name, values in unpack(data).items()}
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

    def location_names(self, numbers: np.ndarray) -> pa.Array:
        distinct, which = np.unique(numbers, return_inverse=True)
        return pa.array([self.locations[n] if n != NONE else "" for n in distinct], pa.string()).take(which)

    def save(self) -> bytes:
        names = {
            "locations": self.locations,
            "readers": [reader_id for reader_id, _ in self._numbers],
            "visited": [visited for _, visited in self._numbers],
        }
        return pack({name: pa.array(values, pa.string()) for name, values in names.items()})

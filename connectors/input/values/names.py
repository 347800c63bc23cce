"""Names of readers, antennas, places and files, however they were spelled."""

import contextlib
import re
import unicodedata
from collections.abc import Iterable
from pathlib import PurePath

import pyarrow as pa
import pyarrow.compute as pc

from ....inference.kinds import type_key
from ....inference.site import Site
from ..base.rows import BadValue
from ..text.cells import identifier, recoded
from .tag_ids import tag_id

_EPC_DIGITS = 24


class Spellings:
    """Known names, for those that a file has in another letter case."""

    def __init__(self, names: Iterable[str]) -> None:
        distinct_names = set(names)
        self._listed = pa.array(distinct_names, pa.string())
        self._by_folded: dict[str, str | None] = {}
        for name in distinct_names:
            self._by_folded[keyword(name)] = None if keyword(name) in self._by_folded else name

    def one(self, name: str) -> str:
        return self._by_folded.get(keyword(name)) or name

    def of(self, names: pa.DictionaryArray) -> pa.DictionaryArray:
        if not len(self._listed) or not pc.is_in(names.dictionary, value_set=self._listed).false_count:
            return names
        listed = [self.one(name) for name in names.dictionary.to_pylist()]
        return recoded(names.indices.to_numpy(), pa.array(listed, pa.string()))


def file_stem(file: str | PurePath) -> str:
    """`dock-1` for `exports/dock-1.csv.gz`."""
    return PurePath(re.sub(r"(?i)\.gz$", "", str(file))).stem


def places_of(site: Site) -> set[str]:
    """The locations and zones that site.toml names."""
    names = [name for reader in site.readers for name in (reader.home, reader.zone)]
    names += [name for door in site.doors for name in (door.inside, door.outside)]
    has_outer_door = any(reader.role in ("entry", "exit") for reader in site.readers)
    return set(filter(None, names)) | ({site.name} if has_outer_door else set())


def place(text: str) -> str:
    """A name as typed, but an EPC as the reads have it."""
    with contextlib.suppress(BadValue):
        if len(epc := tag_id(text)) >= _EPC_DIGITS:
            return epc
    return identifier(text)


def antenna(text: str) -> str:
    """A port's number however a spreadsheet spelled it, or its name."""
    number = unicodedata.normalize("NFKC", text).replace(",", ".")
    if re.fullmatch(r"\d{1,9}(\.0*)?|\d\.\d+[eE]\+?0\d", number, re.ASCII) and float(number).is_integer():
        return str(int(float(number)))
    return identifier(text)


def keyword(text: str) -> str:
    return type_key(text).rstrip(".")

"""Names the reader of each read, also where the read itself does not."""

import contextlib
import re
from collections.abc import Callable, Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....inference.site import Site
from ..base.rows import BadValue, Rows
from ..text.cells import PLAIN_NAME, Cells, distinct, identifier, recoded
from .names import Spellings, antenna, file_stem
from .tag_ids import tag_id

_UNNAMED = "reader"
# What tells apart the files of one reader: a date, a part's number, or the number of a rotated log.
_INSTALMENT = re.compile(
    r"(?:19|20)\d\d(?:[-_./]?\d\d){2}[\dT_ .:-]*|\(\d+\)|\bpart-[\w-]+"
    r"|(?<![a-z])(?:part|day|batch|chunk|reads|events|export|log|data|run)[-_ ]?\d+"
)


class ReaderIds:
    """A read's own reader comes first, then `--reader`, its topic or message key, and what its file tells."""

    def __init__(self, given: str | None, site: Site | None, cells: Cells, file_reader: str) -> None:
        self._given, self._cells, self._file_reader = given or "", cells, file_reader
        listed = [reader.id for reader in site.readers] if site else []
        self._spellings = Spellings(listed)
        self._listed = {name.rpartition("/")[0].casefold() for name in listed} | set(map(str.casefold, listed))

    def of(self, rows: Rows, tags: pa.DictionaryArray | None = None) -> pa.DictionaryArray:
        readers = self._cells.names(rows, "reader_id", identifier, PLAIN_NAME)
        if pc.any(pc.equal(readers.dictionary, "")).as_py():
            given = self._given.replace("{file}", file_stem(rows.file))
            senders = self._senders(rows, tags) if "sender" in rows.columns and not given else None
            readers = _joined(readers, senders, lambda reader, sender: reader or given or sender or rows.default_reader)
        if "antenna" in rows.columns:
            antennas = self._cells.names(rows, "antenna", antenna, "[1-9][0-9]{0,3}")
            readers = _joined(readers, antennas, lambda reader, port: self._with_antenna(rows, reader, port))
        if (empty := pc.index(readers.dictionary, "").as_py()) >= 0:
            rows.reject(readers.indices.to_numpy() == empty, "no reader_id")
        return self._spellings.of(readers)

    def _senders(self, rows: Rows, tags: pa.DictionaryArray | None) -> pa.DictionaryArray:
        """Topics and keys, but for those that are no name, or that name the tag."""
        codes, raw = distinct(rows.columns["sender"])
        names, as_tags = [""] * len(raw), [""] * len(raw)
        for code, sender in enumerate(raw.to_pylist()):
            with contextlib.suppress(BadValue, UnicodeDecodeError):
                names[code] = self._usable(identifier(sender.decode().strip()))
                as_tags[code] = tag_id(names[code].rpartition("/")[2])
        is_tag = pc.is_in(pa.array(as_tags, pa.string()), value_set=tags.dictionary) if tags is not None else False
        return recoded(codes, pc.if_else(is_tag, "", pa.array(names, pa.string())))

    def _usable(self, name: str) -> str:
        """A site.toml that lists the antennas of the unnamed reader has said whose they are."""
        return "" if _UNNAMED in self._listed and name.casefold() not in self._listed else name

    def _with_antenna(self, rows: Rows, reader: str, port: str) -> str:
        if not reader and port and (rows.reader_is_optional or "reader_id" not in rows.columns):
            reader = self._usable(self._file_reader) or _UNNAMED
            advice = "--reader NAME sets one name for all files, and --reader '{file}' each file's own"
            self._cells.notes.add(f"reads that name no reader were given to {reader!r}; {advice}")
        return f"{reader}/{port}" if reader and port and not reader.endswith(f"/{port}") else reader


def file_readers(files: Sequence[str]) -> list[str]:
    """A name for the reader of each file, or none if they all look like instalments of one log."""
    paths = [Path(re.sub(r"(?i)(\.\d+)?(\.gz)?$", "", file)).absolute() for file in files]
    parts = [[_INSTALMENT.sub("", part).strip(" _-.") for part in (*path.parent.parts, path.stem)] for path in paths]
    common = len(list(takewhile(lambda level: len(set(level)) == 1, zip(*parts, strict=False))))
    if all(one[-1] == parts[0][-1] for one in parts):
        parts = [one[:-1] for one in parts]
    names = ["-".join(filter(None, one[common:])) for one in parts]
    return names if len(set(names)) > 1 else [""] * len(files)


def _joined(
    first: pa.DictionaryArray, second: pa.DictionaryArray | None, join: Callable[[str, str], str]
) -> pa.DictionaryArray:
    """`join` of each row's two names, called once for each distinct pair."""
    if second is None:
        names = [join(name, "") for name in first.dictionary.to_pylist()]
        return recoded(first.indices.to_numpy(), pa.array(names, pa.string()))
    count = max(len(second.dictionary), 1)
    pairs = pa.array(first.indices.to_numpy().astype(np.int64) * count + second.indices.to_numpy()).dictionary_encode()
    firsts, seconds = np.divmod(pairs.dictionary.to_numpy(), count)
    names = list(map(join, first.dictionary.take(firsts).to_pylist(), second.dictionary.take(seconds).to_pylist()))
    return recoded(pairs.indices.to_numpy(), pa.array(names, pa.string()))

"""The savepoints of `rfinfer run`: Flink's canonical format, and beside it a note of what the state depends on."""

import json
import os
import shlex
import shutil
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc
from pydantic import AwareDatetime, BaseModel, ValidationError

from ...connectors.frames import Frame, FrameError, decode, encode
from ...errors import InputError
from ...inference.settings import Settings
from ...udfs.keyed.settings_check import check_settings

NOTE = "rfinfer.json"
VERSION = 2

_METADATA = "_metadata"
_ARRIVALS = "arrivals.frame"


class Note(BaseModel):
    """What must be known of a savepoint before Flink starts."""

    version: int = VERSION
    site: str
    """The name in the state's keys and uids."""
    settings: Settings
    queries: dict[str, str]
    """The fingerprint of each query that ran."""
    python_mode: Literal["thread", "process"]
    """PyFlink's two modes store state differently."""
    last_read_ms: int
    taken: AwareDatetime
    files: dict[str, int]
    """The size of each of Flink's files, to notice a copy that was cut short."""


@dataclass(frozen=True)
class Savepoint:
    path: Path
    note: Note

    def check_whole(self) -> None:
        for name, size in self.note.files.items():
            if not (self.path / name).is_file() or (self.path / name).stat().st_size != size:
                raise InputError(f"its file {name} is missing or cut short; copy the whole folder again", self.path)

    def check_fits(self, settings: Settings, queries: Mapping[str, str], reset: Collection[str]) -> None:
        """Raise `InputError` if any state would be lost, other than that of the queries in `reset`."""
        check_settings(self.note.settings, settings)
        for name, fingerprint in self.note.queries.items():
            if queries.get(name) != fingerprint and name not in reset:
                change = "its SQL, parameters or files have changed" if name in queries else "this run does not have it"
                raise InputError(
                    f"holds open matches of the query {name!r}, but {change}. Give the query as it was, "
                    f"or drop its state alone with --reset-query {shlex.quote(name)}",
                    self.path,
                )

    def without_known(self, arrivals: pa.Table) -> pa.Table:
        """The rows of handoffs that were not yet offered to the run that took this savepoint."""
        try:
            known = decode((self.path / _ARRIVALS).read_bytes()).tables.get("offered")
        except (OSError, FrameError) as error:
            raise InputError(f"its file {_ARRIVALS} cannot be read: {error}", self.path) from error
        if known is None:
            return arrivals
        return arrivals.filter(pc.invert(pc.is_in(identities(arrivals), value_set=identities(known))))


def savepoints_in(folder: Path) -> list[Savepoint]:
    """The savepoint at `folder`, or all that are below it, oldest first."""
    if folder.name == _METADATA and folder.is_file():
        folder = folder.parent
    if not folder.is_dir():
        raise InputError("no such folder; give the one that --savepoint-to was given", folder)
    found = [
        metadata.parent
        for pattern in (_METADATA, f"*/{_METADATA}", f"*/*/{_METADATA}")
        for metadata in folder.glob(pattern)
        if not any(part.startswith(".") for part in metadata.relative_to(folder).parts)
    ]
    noted = [Savepoint(path.resolve(), _read_note(path / NOTE)) for path in found if (path / NOTE).exists()]
    if found and not noted:
        raise InputError(
            f"has no {NOTE}, so `rfinfer run` did not take it. A cluster's savepoint is resumed by `rfinfer submit`",
            found[0],
        )
    if not noted:
        raise InputError("holds no savepoint; give the folder that --savepoint-to was given", folder)
    return sorted(noted, key=lambda savepoint: savepoint.note.taken)


def newest(folder: Path, site_name: str, *, any_name: bool = False) -> Savepoint:
    """The site's newest savepoint. With `any_name`, another site's will do if the folder has only that site's."""
    by_site = {savepoint.note.site: savepoint for savepoint in savepoints_in(folder)}
    if site_name not in by_site and not (any_name and len(by_site) == 1):
        raise InputError(
            f"holds savepoints of {', '.join(map(repr, sorted(by_site)))} but none of {site_name!r}. "
            "To start a site from another's objects, use `rfinfer migrate` and --handoff-in",
            folder,
        )
    savepoint = by_site.get(site_name) or next(iter(by_site.values()))
    savepoint.check_whole()
    return savepoint


def annotate(path: Path, fields: Mapping[str, object], arrivals: pa.Table) -> None:
    """Add a note with these fields to the savepoint that Flink has written, and the handoffs that the run was given."""
    files = {file.name: file.stat().st_size for file in sorted(path.iterdir())}
    note = Note.model_validate({**fields, "files": files})
    (path / _ARRIVALS).write_bytes(encode(Frame(note.site, 0, {"offered": arrivals.select(["time", "tag_id"])})))
    (path / NOTE).write_text(note.model_dump_json(indent=2) + "\n", encoding="utf-8")


def check_target(folder: Path) -> None:
    """Raise `InputError` now if savepoints could not be left in `folder` after the run."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError("is not a folder that can be written; choose another --savepoint-to", existing)
    if (folder / _METADATA).exists():
        raise InputError("is a savepoint itself; --savepoint-to takes the folder that savepoints go in", folder)


def publish(taken: Iterable[Path], folder: Path) -> list[Path]:
    """Move savepoints into `folder`. Each stays hidden until all are complete there."""
    folder.mkdir(parents=True, exist_ok=True)
    hidden = [Path(shutil.move(path, folder / f".{path.name}")) for path in taken]
    return [path.rename(folder / path.name.removeprefix(".")) for path in hidden]


def _read_note(file: Path) -> Note:
    try:
        fields = json.loads(file.read_bytes())
        if fields["version"] <= VERSION:
            return Note.model_validate(fields)
    except (ValueError, KeyError, TypeError, ValidationError) as error:
        raise InputError("is damaged; copy the savepoint again, or move it out of the folder", file) from error
    raise InputError(f"has version {fields['version']}, and this release reads up to {VERSION}; upgrade rfinfer", file)


def identities(rows: pa.Table) -> pa.ChunkedArray:
    """A text for each row of handoffs that tells its departure from all others."""
    return pc.binary_join_element_wise(rows["time"].cast(pa.int64()).cast(pa.string()), rows["tag_id"], " ")

"""How handoffs get from one site to another, and the way through a folder."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Protocol

import pyarrow as pa

from ..inference.errors import InputError
from ..inference.handoff import (
    MAX_BYTES,
    BadHandoff,
    Handoff,
    Received,
    address,
    decode,
    encode,
    from_user_memory,
    merge,
)
from ..inference.site import Site

SUFFIX = ".handoff"


class Transport(Protocol):
    """A source leaves every handoff here, so that an object that goes astray can still be looked up."""

    def push(self, handoff: Handoff) -> None:
        """Deliver to the handoff's destination, if it has one, and keep it for `pull`."""

    def receive(self, site: str) -> Received:
        """What was pushed to this site."""

    def pull(self, tag_ids: pa.Array) -> Received:
        """What the sites that these objects have left know about them, wherever it was sent."""


class Folder:
    """Handoffs as files. A name comes from the content, so sites can share a folder and a copy changes nothing."""

    def __init__(self, path: Path) -> None:
        self.path = Path(path)

    def push(self, handoff: Handoff) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        for part in encode(handoff):
            name = hashlib.sha256(part).hexdigest()[:16] + SUFFIX
            unfinished = self.path / f".{name}"
            unfinished.write_bytes(part)
            unfinished.replace(self.path / name)

    def receive(self, site: str) -> Received:
        handoffs, set_aside = self.read()
        return merge((handoff for handoff in handoffs if handoff.destination == site), set_aside)

    def pull(self, tag_ids: pa.Array) -> Received:
        handoffs, set_aside = self.read()
        return merge((handoff.only(tag_ids) for handoff in handoffs), set_aside)

    def read(self) -> tuple[list[Handoff], list[tuple[str, str]]]:
        """The usable handoffs, and each other file with the cause."""
        handoffs, set_aside = [], []
        for file in self._files():
            try:
                with file.open("rb") as stream:
                    handoffs.append(decode(stream.read(MAX_BYTES + 1)))
            except BadHandoff as error:
                set_aside.append((str(file), str(error)))
            except OSError as error:
                set_aside.append((str(file), f"unreadable: {error.strerror}"))
        return handoffs, set_aside

    def _files(self) -> Iterator[Path]:
        if self.path.is_file():
            yield self.path
            return
        if not self.path.is_dir():
            raise InputError(
                "no such folder; give the handoff folder of the site that the objects come from", self.path
            )
        # The output of a site, or of a whole run, stands for the handoff folders in it.
        inner = [path for pattern in ("handoff", "*/handoff") for path in self.path.glob(pattern) if path.is_dir()]
        files = {file for folder in inner or [self.path] for file in folder.iterdir()}
        files.update(self.path.glob(f"*{SUFFIX}"), self.path.glob(f"*/*{SUFFIX}"))
        yield from sorted(file for file in files if file.is_file() and not file.name.startswith("."))


def send(
    transport: Transport, site: Site, departures: pa.Table, matches: pa.Table, routes: Mapping[str, str] | None = None
) -> None:
    """Hand over the state of objects that left `site`. `routes` gives the next site of the objects that have one."""
    for handoff in address(Handoff(site.name, departures, matches), site.next_site, routes):
        transport.push(handoff)


def gather(
    folders: Iterable[Path], site: str, tag_ids: pa.Array | None = None, memories: pa.Table | None = None
) -> Received:
    """All that a replay of `site` is handed, by the three routes.

    That is what was pushed to it, what it pulls for the objects in `tag_ids` (for all, if they are not known ahead),
    and what its reads brought in: `memories` has the columns `tag_id` and `user_memory`.
    """
    handoffs, set_aside = [], []
    for folder in folders:
        found, unusable = Folder(folder).read()
        handoffs += [one if tag_ids is None or one.destination == site else one.only(tag_ids) for one in found]
        set_aside += unusable
    for row in [] if memories is None else memories.to_pylist():
        try:
            handoffs.append(from_user_memory(row["tag_id"], row["user_memory"]) or Handoff(""))
        except BadHandoff as error:
            set_aside.append((f"user memory of {row['tag_id']}", str(error)))
    return merge(handoffs, sorted(set(set_aside)))

"""How handoffs get from one site to another, and the way through a folder."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

import pyarrow as pa

from ..errors import InputError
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


class Mail(NamedTuple):
    handoffs: list[Handoff]
    set_aside: list[tuple[str, str]]
    """The origin of each handoff that cannot be used, and the cause."""


class Transport(Protocol):
    """A source leaves every handoff here, so that an object that goes astray can still be looked up."""

    def push(self, handoff: Handoff) -> None:
        """Deliver to the handoff's destination, if it has one, and keep it for sites that pull."""

    def receive(self, site: str, tag_ids: pa.Array | None = None) -> Mail:
        """What was pushed to this site, and what is known of these objects (or of all) wherever it was sent."""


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

    def receive(self, site: str, tag_ids: pa.Array | None = None) -> Mail:
        handoffs, set_aside = self.read()
        wanted = [one if tag_ids is None or one.destination == site else one.only(tag_ids) for one in handoffs]
        return Mail(wanted, set_aside)

    def read(self) -> Mail:
        """Every file, whoever it is for."""
        handoffs, set_aside = [], []
        for file in self._files():
            try:
                with file.open("rb") as stream:
                    handoffs.append(decode(stream.read(MAX_BYTES + 1)))
            except BadHandoff as error:
                set_aside.append((str(file), str(error)))
            except OSError as error:
                set_aside.append((str(file), f"unreadable: {error.strerror}"))
        return Mail(handoffs, set_aside)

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
    mails = [Folder(folder).receive(site, tag_ids) for folder in folders]
    mails += [] if memories is None else [_from_tags(memories)]
    set_aside = sorted({fault for mail in mails for fault in mail.set_aside})
    return merge((handoff for mail in mails for handoff in mail.handoffs), set_aside)


def _from_tags(memories: pa.Table) -> Mail:
    mail = Mail([], [])
    for row in memories.to_pylist():
        try:
            if handoff := from_user_memory(row["tag_id"], row["user_memory"]):
                mail.handoffs.append(handoff)
        except BadHandoff as error:
            mail.set_aside.append((f"user memory of {row['tag_id']}", str(error)))
    return mail

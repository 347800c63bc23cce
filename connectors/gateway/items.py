"""What the sources hand in, and what they get back."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

CHUNK_BYTES = 1 << 20
"""About the most that a source takes from its connection at once."""


class TagRead(NamedTuple):
    """A read that came in binary form."""

    time_ms: int
    epc: str
    antenna: int | None
    rssi: float | None


@dataclass(frozen=True, slots=True)
class Delivery:
    """JSON texts or decoded reads. `reader` is the name of their connection, or empty if they name their readers."""

    reader: str
    texts: list[bytes] = field(default_factory=list)
    reads: list[TagRead] = field(default_factory=list)
    damaged: list[tuple[str, bytes]] = field(default_factory=list)
    """The messages that the source could not decode, each after its reason."""
    posted: bool = False


@dataclass(frozen=True, slots=True)
class Happening:
    """What a source has learned of a connection. `made` is repeated while a reader catches up."""

    what: Literal["made", "lost", "overflow", "clock"]
    reader: str
    detail: str = ""
    ahead_ms: int = 0
    """For `clock`: how far the reader's is ahead of this machine's."""


Item = Delivery | Happening


@dataclass(slots=True)
class Receipt:
    reads: int = 0
    rejected: int = 0
    reasons: list[str] = field(default_factory=list)
    """The first few distinct ones."""

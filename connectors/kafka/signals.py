"""The messages that carry no measurement: they tell how far time has come, and ask for handoffs.

Each is a JSON object whose first key, `rfinfer`, gives the version of its format.
"""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from ...inference.site import Name

_EPOCH = datetime.fromtimestamp(0, UTC)

PREFIX = b'{"rfinfer"'
PULSE = b'{"rfinfer":1,"pulse":true}'
"""The job writes this to every partition that it reads, each second, so that the broker's clock is in all of them."""
PULSE_KEY = "rfinfer.pulse"
"""A compacted topic takes no message without a key."""


class _Signal(BaseModel):
    model_config = ConfigDict(frozen=True)

    rfinfer: Literal[1] = 1

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Tick(_Signal):
    """The broker has acknowledged all that this publisher has from before `tick`."""

    tick: AwareDatetime
    publisher: str = ""
    end: bool = False
    """The recording is over, and `tick` is the time of its last read."""

    @property
    def time_ms(self) -> int:
        return round(self.tick.timestamp() * 1000)


class Lookup(_Signal):
    """These tags have arrived at `site`, which asks for whatever is known of them."""

    lookup: Name
    site: Name
    time_ms: Annotated[int, Field(ge=0, lt=2**47)]
    tag_ids: list[str]


class Answered(_Signal):
    """`site` has sent, ahead of this message, all the handoffs that it has for a lookup."""

    answered: Name
    site: Name


Signal = Tick | Lookup | Answered
_SIGNALS: TypeAdapter[Signal] = TypeAdapter(Signal)


def tick(time_ms: int, publisher: str, *, end: bool = False) -> Tick:
    return Tick(tick=_EPOCH + timedelta(milliseconds=time_ms), publisher=publisher, end=end)


def decode(message: bytes) -> Signal:
    """Raises `ValueError` with the reason for the dead-letter topic."""
    try:
        return _SIGNALS.validate_json(message)
    except ValidationError:
        raise ValueError("not a tick, lookup or answer of version 1") from None

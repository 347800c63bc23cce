"""The rows of the API, which are those of the files and topics. A missing place or container is the empty text."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Generic, Literal, TypeVar

from pydantic import AwareDatetime, BaseModel, BeforeValidator, Field, PlainSerializer, WithJsonSchema

_EPOCH = datetime.fromtimestamp(0, UTC)
_MS = timedelta(milliseconds=1)
Item = TypeVar("Item")


def to_ms(time: datetime) -> int:
    """A time without an offset is in UTC."""
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - _EPOCH) // _MS


def iso(time_ms: int) -> str:
    """As the files spell it."""
    return (_EPOCH + time_ms * _MS).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _from_ms(value: Any) -> Any:
    return _EPOCH + value * _MS if isinstance(value, int) else value


Time = Annotated[
    AwareDatetime,
    BeforeValidator(_from_ms),
    PlainSerializer(lambda time: iso(to_ms(time)), when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Confidence = Annotated[float | None, Field(description="The probability that `container` is right.")]


class Tag(BaseModel):
    """An object as it stands: a row of stock.csv."""

    tag_id: str
    kind: str
    type: str
    zone: str = Field(description="Where it is, heard or not. Empty once it has left the site.")
    location: str = Field(description="The reader's range that it is in. Empty if none.")
    container: str
    confidence: Confidence
    last_read: Time | None
    last_location: str


class Event(BaseModel):
    """An object's location, zone or container from `time` until its next event."""

    time: Time
    tag_id: str
    kind: str
    location: str
    container: str
    confidence: Confidence
    zone: str = ""


class Pass(BaseModel):
    """An object goes through a door or past a belt reader."""

    time: Time
    tag_id: str
    location: str
    direction: str = Field(description="`in`, `out` or empty.")
    container: str
    confidence: Confidence
    read: bool = Field(description="False if it is known to have passed only because its load did.")


class Change(BaseModel):
    """An object moved to another container, or was taken out."""

    time: Time
    tag_id: str
    old_container: str
    new_container: str
    detected: Time


class Alert(BaseModel):
    """A row of a query."""

    time: Time
    query: str
    tag_id: str
    columns: dict[str, str] = Field(description="The query's further columns, each as text.")


class Notice(BaseModel):
    """Something about a reader, a sensor or a doubtful tag."""

    time: Time
    notice: str
    subject: str
    detail: str


MODELS: dict[str, type[BaseModel]] = {
    "events": Event,
    "passes": Pass,
    "alerts": Alert,
    "changes": Change,
    "notices": Notice,
}
"""What a site has a list and a stream of."""


class ZoneCount(BaseModel):
    """How many objects of one type and kind are in a zone."""

    zone: str
    type: str
    kind: str
    objects: int
    oldest_last_read: Time | None


class Trouble(BaseModel):
    trouble: Literal["down", "silent", "disconnected", "clock_wrong"]
    since: Time
    detail: str


class ReaderHealth(BaseModel):
    id: str
    location: str
    role: str | None
    healthy: bool
    troubles: list[Trouble] = Field(description="Those that have begun and not ended.")
    read_rate: float | None


class SensorHealth(BaseModel):
    sensor_id: str
    location: str
    healthy: bool = Field(description="False once it has given no reading for an hour.")
    last_reading: Time
    temp: float | None


class SiteStatus(BaseModel):
    name: str
    live: bool
    time: Time | None = Field(description="The results reach up to this time.")
    stale: bool
    cause: str = Field(description="Why the results are stale.")
    position: str | None = Field(description="Give it to the stream as `after` to get all that comes from now on.")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Give it as `after`, with the same filters, for the next page.")

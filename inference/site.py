"""A site as `site.toml` describes it."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Role = Literal["entry", "belt", "shelf", "exit", "mobile", "door"]
GATE_ROLES = ("entry", "exit", "door", "belt")
"""Of the readers that goods pass by."""
Name = Annotated[str, Field(min_length=1)]


class Reader(BaseModel):
    """A reader or one of its antennas. What is left out is learned from the reads."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    id: Name
    location: Name | None = None
    role: Role | None = None
    period: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    read_rate: Annotated[float, Field(gt=0, le=1)] | None = None
    overlap: dict[Name, Annotated[float, Field(ge=0, le=1)]] = {}
    side: Literal["inside", "outside"] | None = None
    """The side of its door that this antenna faces."""
    reports: Literal["all", "on-change"] = "all"
    """`on-change`: it reports a tag when it turns up, and not again while it stays."""
    zone: Name | None = None
    """For a reader that is no door, the zone that it stands in. Default: its location."""

    @property
    def home(self) -> str:
        """The location that this reader stands for."""
        return self.location or self.id


class Door(BaseModel):
    """The zones on the two sides of a location whose readers have the role `door`, `entry` or `exit`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    location: Name
    inside: Name | None = None
    """Default: the site's name for an `entry` or `exit`, else the door's location."""
    outside: Name | None = None
    """None is off the site."""


class Site(BaseModel):
    """One building or yard. A reader that is not listed is its own location."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: Name = "site"
    timezone: str = "UTC"
    readers: tuple[Reader, ...] = ()
    reference_tags: dict[Name, Name] = Field(default={}, description="Tags that never move, each with its location.")
    next_site: Name | None = Field(default=None, description="Where departing objects go, if that is always one site.")
    doors: tuple[Door, ...] = ()

    @model_validator(mode="after")
    def _ids_are_distinct(self) -> Self:
        repeated = [name for name, count in Counter(reader.id for reader in self.readers).items() if count > 1]
        if repeated:
            raise ValueError(f"reader {repeated[0]!r} is listed twice")
        return self

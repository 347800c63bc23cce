"""What can be set about each kind of site. The upper limits keep a trace within a few gigabytes of memory."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Scenario(BaseModel):
    """Durations are in seconds, speeds in metres a second, and shares run from 0 to 1."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(default=1, ge=0)
    rssi: bool = True


class Dock(Scenario):
    doors: int = Field(default=6, ge=2, le=40, description="Adjacent doors. Half are entries and half are exits.")
    sides: bool = Field(default=True, description="Whether site.toml says which side of its door an antenna faces.")
    pallets: int = Field(default=24, ge=1, le=200)
    cases_per_pallet: int = Field(default=30, ge=1, le=100)
    items_per_case: int = Field(default=0, ge=0, le=24)
    spacing_s: float = Field(default=60, ge=5, le=3600, description="Mean time between loads at a door or tunnel.")
    speed: float = Field(default=1.5, ge=0.2, le=5, description="Of forklifts, the belt or carts, in metres a second.")
    storage_days: float = Field(default=1, ge=0, le=365, description="Time that pallets are stored unheard.")
    repicked_share: float = Field(default=0.5, ge=0, le=1, description="Pallets whose cases go onto new pallets.")
    taken_off_share: float = Field(default=0.1, ge=0, le=1, description="Shipped loads that are taken off again.")


class Line(Scenario):
    cartons: int = Field(default=150, ge=1, le=10_000, description="Cartons that ride through the tunnel.")
    items_per_case: int = Field(default=15, ge=0, le=100)
    spacing_s: float = Field(default=1.5, ge=0.5, le=60)
    speed: float = Field(default=0.8, ge=0.2, le=5)
    rack_tags: int = Field(default=80, ge=0, le=500, description="Items that rest on a rack beside the tunnel.")


class Room(Scenario):
    rooms: int = Field(default=8, ge=2, le=40, description="Rooms, along both sides of a corridor.")
    reports: Literal["all", "on-change"] = Field(
        default="all", description="Readers report what they hear every 10 s, or a tag only when it turns up."
    )
    duration_s: int = Field(default=10_800, ge=60, le=86_400)
    wall_db: float = Field(default=8, ge=0, le=60, description="What a wall between rooms takes from a signal, in dB.")
    carts: int = Field(default=10, ge=0, le=100, description="Tagged carts that go from room to room.")
    items_per_case: int = Field(default=10, ge=0, le=50)
    loose_tags: int = Field(default=50, ge=1, le=2000, description="Items that are in no container.")
    left_share: float = Field(default=0.04, ge=0, le=1, description="A cart's items that stay behind when it leaves.")
    speed: float = Field(default=1, ge=0.2, le=5)


class Handheld(Scenario):
    places: int = Field(default=6, ge=2, le=100, description="Places that the handheld scans in turn.")
    tours: int = Field(default=6, ge=1, le=50, description="Times that each place is scanned.")
    scan_s: int = Field(default=20, ge=1, le=300)
    boxes: int = Field(default=8, ge=0, le=200, description="Boxes, of which half move between two tours.")
    case_tags: bool = True
    items_per_case: int = Field(default=10, ge=1, le=50)
    loose_tags: int = Field(default=360, ge=1, le=10_000)

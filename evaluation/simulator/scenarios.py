"""Everything about a simulation that can be set. The defaults are those of the paper's Table 2."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

START_S = 1_767_571_200
"""Every simulation starts on Monday, 5 January 2026, at midnight UTC."""

_LONGEST_S = 400 * 86_400
# A hundred times the shelves of the largest benchmark. More is a typing error, which would fill the memory.
_MOST_OF_A_KIND = 7_500_000


class Scenario(BaseModel):
    """Durations are in seconds, and shares and rates run from 0 to 1."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(default=1, ge=0, description="The same seed and options give the same trace.")
    duration_s: int = Field(default=3600, ge=1, le=_LONGEST_S, description="Length of the trace.")

    warehouses: int = Field(default=1, ge=1, le=10, description="Warehouses in the supply chain.")
    layout: Literal["layers", "chain"] = Field(
        default="layers",
        description="Layers of 1, 2, 3 and 4 warehouses, each dispatching round-robin, or a single line.",
    )
    belts: Literal["all", "first", "none"] = Field(
        default="all", description="Which warehouses unpack pallets over a belt. The others shelve them whole."
    )
    transit_s: int = Field(default=600, ge=1, le=_LONGEST_S, description="Time between two warehouses.")

    pallet_interval_s: int = Field(
        default=60, ge=1, le=_LONGEST_S, description="Time between pallets at the first warehouse."
    )
    pallets: int | None = Field(default=None, ge=1, description="Stop after this many pallets.")
    cases_per_pallet: int = Field(default=5, ge=1, le=_MOST_OF_A_KIND, description="Cases on a pallet.")
    items_per_case: int = Field(default=20, ge=1, le=_MOST_OF_A_KIND, description="Items in a case.")
    pallet_tags: bool = Field(default=True, description="Whether pallets are tagged.")
    case_tags: bool = Field(default=True, description="Whether cases are tagged.")
    docks: int = Field(
        default=1, ge=1, le=_MOST_OF_A_KIND, description="Sets of entry door, belt and exit door in a warehouse."
    )
    shelves: int = Field(default=90, ge=1, le=_MOST_OF_A_KIND, description="Shelves in a warehouse.")
    shelf_s: int = Field(
        default=1500, ge=10, le=_LONGEST_S, description="Mean stay on a shelf; each is within a fifth of it."
    )
    own_shelves: bool = Field(default=False, description="Give each case an empty shelf while there is one.")
    warm_start: bool = Field(default=False, description="Start in steady state, with full shelves.")

    read_rate: float = Field(
        default=0.8, gt=0, le=1, description="Chance of reading a tag at the reader's own location."
    )
    read_rate_spread: float = Field(
        default=0, ge=0, le=1, description="Each reader's rate is uniform within this of the mean."
    )
    overlap: float = Field(default=0.5, ge=0, le=1, description="Chance of reading a tag on an adjacent shelf.")
    overlap_spread: float = Field(default=0, ge=0, le=1, description="The same spread for the overlap.")
    shelf_period_s: int = Field(
        default=10, ge=1, le=_LONGEST_S, description="Time between a shelf reader's interrogations."
    )
    rates_given: bool = Field(default=True, description="Whether site.toml states read rates and overlaps.")
    mobile: bool = Field(default=False, description="Scan shelves with mobile readers in place of fixed ones.")
    aisle_shelves: int = Field(
        default=90, ge=1, le=_MOST_OF_A_KIND, description="Shelves that one mobile reader scans."
    )
    scan_s: int = Field(default=10, ge=1, le=_LONGEST_S, description="Time that a mobile reader spends at a shelf.")
    rssi: bool = Field(default=False, description="Give each read a signal strength.")
    reference_tags: int = Field(
        default=0, ge=0, le=_MOST_OF_A_KIND, description="Fixed tags, spread evenly over the shelves."
    )

    rate_concentration: float | None = Field(
        default=None, gt=0, description="Give each resting tag its own rate with each antenna: a beta with this a + b."
    )
    weak_share: float = Field(default=0, ge=0, le=1, description="Tags that are read ten times less often.")
    belt_crosstalk: float = Field(
        default=0, ge=0, le=1, description="How well the belt hears the previous and next case."
    )
    stray_share: float = Field(default=0, ge=0, le=1, description="Reads by a random shelf reader, as a share of all.")
    duplicate_share: float = Field(default=0, ge=0, le=1, description="Reads that are repeated within their second.")
    outages: int = Field(default=0, ge=0, description="Shelf readers that fail once.")
    outage_s: int = Field(default=400, ge=1, le=_LONGEST_S, description="Length of an outage.")

    change_interval_s: int | None = Field(
        default=None, ge=1, le=_LONGEST_S, description="Time between anomalies in each warehouse."
    )
    changes: int | None = Field(default=None, ge=0, description="Stop after this many anomalies in a warehouse.")
    first_change_s: int = Field(default=300, ge=0, le=_LONGEST_S, description="Time of the first anomaly.")
    quiet_end_s: int = Field(default=300, ge=0, le=_LONGEST_S, description="Time at the end without anomalies.")
    removal_share: float = Field(default=0, ge=0, le=1, description="Anomalies that take the item away.")

    freezer_share: float = Field(
        default=0, ge=0, le=1, description="Cases of frozen items. Above 0 there are temperatures and true alerts."
    )
    mispacked_share: float = Field(default=0, ge=0, le=1, description="Cases of frozen items that are no freezers.")
    put_back_share: float = Field(
        default=0.3, ge=0, le=1, description="Anomalies that return a frozen item to a freezer."
    )
    cold_room_share: float = Field(default=0, ge=0, le=1, description="Shelves at -18 °C. The rest are at 20 °C.")
    chilled_share: float = Field(default=0, ge=0, le=1, description="Shelves at 5 °C.")
    sensor_period_s: int = Field(default=300, ge=1, le=_LONGEST_S, description="Time between temperature readings.")

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.cold_room_share + self.chilled_share > 1:
            raise ValueError("the cold and chilled shares of the shelves add up to more than 1")
        if self.outages > self.shelves:
            raise ValueError("there are more outages than shelf readers")
        return self

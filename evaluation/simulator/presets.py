"""Named scenarios."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ...errors import InputError
from .scenarios import Scenario

_Preset = TypeVar("_Preset")
_Model = TypeVar("_Model", bound=BaseModel)
_HOUR_S = 3600
_LAB = {
    "duration_s": 1500,
    "pallets": 4,
    "items_per_case": 5,
    "pallet_tags": False,
    "shelves": 4,
    "shelf_s": 900,
    "read_rate_spread": 0.05,
    "overlap_spread": 0.05,
}
_LAB_CHANGES = {"change_interval_s": 60, "first_change_s": 420, "changes": 4, "removal_share": 0.25}
_LAB_RATES = [(0.85, 0.25), (0.85, 0.5), (0.7, 0.25), (0.7, 0.5)]
_COLD = {
    "pallets": 8,
    "items_per_case": 6,
    "shelves": 50,
    "own_shelves": True,
    "freezer_share": 0.6,
    "change_interval_s": 120,
}

PRESETS: dict[str, dict[str, Any]] = {
    "stable": {},
    "changes": {"change_interval_s": 20},
    "paper": {"duration_s": 4 * _HOUR_S, "change_interval_s": 20, "read_rate_spread": 0.2, "overlap_spread": 0.3},
    "steady": {"warm_start": True, "shelves": 1600, "shelf_s": 19_200, "change_interval_s": 20},
    "harsh": {
        "pallet_tags": False,
        "read_rate": 0.7,
        "overlap": 0.25,
        "rates_given": False,
        "rate_concentration": 5,
        "weak_share": 0.05,
        "belt_crosstalk": 0.05,
        "stray_share": 0.001,
        "duplicate_share": 0.3,
        "outages": 6,
        "change_interval_s": 30,
        "quiet_end_s": 600,
        "removal_share": 0.15,
    },
    **{
        f"lab-t{number}": _LAB | {"read_rate": read_rate, "overlap": overlap} | (_LAB_CHANGES if number > 4 else {})
        for number, (read_rate, overlap) in enumerate(2 * _LAB_RATES, start=1)
    },
    "untagged": {"case_tags": False, "pallet_tags": False},
    "whole-pallets": {"belts": "none"},
    "mobile": {"mobile": True, "shelf_s": 3000, "duration_s": 2 * _HOUR_S},
    "chain": {
        "warehouses": 3,
        "layout": "chain",
        "belts": "first",
        "pallets": 12,
        "shelves": 40,
        "shelf_s": 1200,
        "read_rate": 0.7,
        "duration_s": 2 * _HOUR_S,
    },
    "dag": {"warehouses": 10, "belts": "first", "duration_s": 4 * _HOUR_S},
    "cold": _COLD | {"duration_s": 12 * _HOUR_S, "shelf_s": 11 * _HOUR_S, "cold_room_share": 0.2, "chilled_share": 0.2},
    "cold-chain": _COLD
    | {"warehouses": 2, "belts": "first", "duration_s": 11 * _HOUR_S, "shelf_s": 17_000, "changes": 60},
}


def scenario(preset: str = "stable", **options: Any) -> Scenario:
    """A preset, with any of its fields overridden."""
    return validated(Scenario, look_up(PRESETS, preset) | options)


def look_up(presets: Mapping[str, _Preset], preset: str) -> _Preset:
    if preset not in presets:
        raise InputError(f"there is no preset {preset!r}; choose from {', '.join(presets)}")
    return presets[preset]


def validated(model: type[_Model], options: dict[str, Any]) -> _Model:
    try:
        return model(**options)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])) from error

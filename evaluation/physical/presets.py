"""The kinds of site by name."""

from collections.abc import Callable
from typing import Any

from ..simulator.presets import look_up, validated
from . import dock, handheld, line, room
from .scenarios import Dock, Handheld, Line, Room, Scenario
from .world import RadioTrace, World

PRESETS: dict[str, type[Scenario]] = {"dock": Dock, "line": Line, "room": Room, "handheld": Handheld}
_SCRIPTS: dict[type[Scenario], Callable[[Any], World]] = {
    Dock: dock.script,
    Line: line.script,
    Room: room.script,
    Handheld: handheld.script,
}


def scenario(preset: str, **options: Any) -> Scenario:
    """A preset, with any of its fields overridden."""
    return validated(look_up(PRESETS, preset), options)


def simulate(chosen: Scenario) -> RadioTrace:
    return _SCRIPTS[type(chosen)](chosen).trace()

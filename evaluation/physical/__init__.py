"""Dock doors, a packing line, rooms and a handheld, simulated from geometry and a link budget, with ground truth."""

from .presets import PRESETS, scenario, simulate
from .scenarios import Scenario
from .world import RadioTrace

__all__ = ["PRESETS", "RadioTrace", "Scenario", "scenario", "simulate"]

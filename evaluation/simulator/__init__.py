"""The supply chain of the paper's Appendix C.1, with ground truth."""

from .presets import PRESETS, scenario
from .scenarios import Scenario
from .supply_chain import Simulation, simulate
from .warehouse import Warehouse

__all__ = ["PRESETS", "Scenario", "Simulation", "Warehouse", "scenario", "simulate"]

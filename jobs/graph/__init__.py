"""The job graph, which the replay and the live job share."""

from .site import Outputs, Plan, build

__all__ = ["Outputs", "Plan", "build"]

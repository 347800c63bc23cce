"""The methods that RFINFER is compared with. Each is an `inference.method.Method`."""

from .edgex import EdgeX
from .rules import DoorRule, RoomRule, TunnelRule
from .smurf import SmurfStar

__all__ = ["DoorRule", "EdgeX", "RoomRule", "SmurfStar", "TunnelRule"]

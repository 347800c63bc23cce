"""The methods that RFINFER is compared with. Each is an `inference.method.Method`."""

from .edgex import EdgeX
from .smurf import SmurfStar

__all__ = ["EdgeX", "SmurfStar"]

"""Locations, containers and alerts from raw RFID reads. The names in `__all__` are the public Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .connectors.output import read_site
    from .errors import InputError
    from .inference.api import Inference, infer
    from .inference.settings import Settings
    from .inference.site import Reader, Site
    from .udfs.sql_functions import register_functions

__all__ = ["Inference", "InputError", "Reader", "Settings", "Site", "infer", "read_site", "register_functions"]

# Each is imported when first used, since numba and Flink take seconds to load.
_MODULES = {
    "Inference": ".inference.api",
    "InputError": ".errors",
    "Reader": ".inference.site",
    "Settings": ".inference.settings",
    "Site": ".inference.site",
    "infer": ".inference.api",
    "read_site": ".connectors.output",
    "register_functions": ".udfs.sql_functions",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)

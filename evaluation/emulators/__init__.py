"""Emulated readers on loopback, which deliver given reads to a gateway as real ones are documented to."""

from .fleet import WAYS, Fleet, emulate

__all__ = ["WAYS", "Fleet", "emulate"]

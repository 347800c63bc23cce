"""The released name of `flink.embedded.new_environment`."""

from .flink.embedded import new_environment

__all__ = ["new_environment"]

"""Keyed process functions and pandas UDFs: thin adapters between Flink and `inference`."""

import sys

# A work-around that cannot stand with the others, since it must run before any module here imports numba:
# PyFlink's worker process replaces `print`, and numba fails to load unless it finds the new one in its module.
if print.__module__ != "builtins":
    vars(sys.modules[print.__module__]).setdefault(print.__name__, print)

"""Gives freed memory back to the system.

glibc keeps what a thread has freed for that thread. After a round of a million objects that is gigabytes, which the
other operators and the JVM then cannot use.
"""

import ctypes
import sys

import pyarrow as pa

_C_LIBRARY = ctypes.CDLL(None) if sys.platform == "linux" else None


def release_memory() -> None:
    pa.default_memory_pool().release_unused()
    if (trim := getattr(_C_LIBRARY, "malloc_trim", None)) is not None:
        trim(ctypes.c_size_t(0))

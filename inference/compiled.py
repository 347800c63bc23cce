"""The decorators of compiled code."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the machine code on disk."""
    folder = _cache_folder()
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        return numba.njit(cache=bool(folder), nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = before


def routine(function: Function) -> Function:
    """A part of kernels that makes no array and returns none. Called from Python, it runs as plain Python.

    It is compiled without reference counting, which for tuples of many arrays takes longer than a small function.
    """
    return numba.extending.register_jitable(_nrt=False, error_model="numpy")(function)


def array_routine(function: Function) -> Function:
    """A part of kernels that does make or return an array."""
    return numba.extending.register_jitable(error_model="numpy")(function)


@cache
def _cache_folder() -> str:
    # numba checks only a kernel's own file for edits, though it also compiles in what the kernel calls.
    # A folder named after all the sources cannot hold stale code.
    package = Path(__file__).parent
    digest = hashlib.sha256()
    for source in sorted(package.rglob("*.py")):
        if b"compiled import" in (text := source.read_bytes()) or source.name == "tuning.py":
            digest.update(text)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    for base in (os.environ.get("NUMBA_CACHE_DIR"), package / "__pycache__", user_cache / "rfinfer"):
        if base and _can_write(folder := Path(base) / f"kernels-{digest.hexdigest()[:16]}"):
            return str(folder)
    return ""


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True

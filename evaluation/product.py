"""Runs a command as a user would, in a process of its own, and measures it."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from ..errors import RfinferError

_POLL_S = 0.25


class Measured(NamedTuple):
    seconds: float
    peak_bytes: int
    """The most resident memory that the process and all its children held at once."""
    peak_own_bytes: int
    """The same without mapped files, which the system can drop, where it tells them apart."""
    output: str


def rfinfer(*arguments: str | int | Path, **variables: str) -> Measured:
    return run_module("rfinfer", arguments, **variables)


def run_module(module: str, arguments: Sequence[str | int | Path], **variables: str) -> Measured:
    """`variables` are added to its environment."""
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started, peaks = time.perf_counter(), (0, 0)
        with subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=errors, env=os.environ | variables
        ) as process:
            while process.returncode is None:
                resident, own = _resident_bytes(process.pid)
                peaks = max(peaks[0], resident), max(peaks[1], own)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL_S)
        seconds = time.perf_counter() - started
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RfinferError(f"`{' '.join(command[3:])}` failed: {errors.read().strip()[-2000:]}")
        return Measured(seconds, *peaks, output.read())


def _resident_bytes(pid: int) -> tuple[int, int]:
    total = mapped = 0
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                memory = process.memory_info()
                total, mapped = total + memory.rss, mapped + getattr(memory, "shared", 0)
    return total, total - mapped

"""Compiled code checks no index, so the core is also run in two ways that do."""

import os
import subprocess
import sys

import pytest

TRACK = """
from rfinfer.inference.method import combine, replay
from rfinfer.inference.settings import Settings
from rfinfer.inference.stream.warmup_data import warmup_data
from rfinfer.inference.tracker import Tracker

site, reads, catalog = warmup_data()
output = combine(replay(Tracker(site, Settings(), catalog), reads, 300))
print(output.events.to_pylist(), output.changes.to_pylist())
"""


def track(**variables):
    done = subprocess.run([sys.executable, "-c", TRACK], env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_plain_python_gives_what_compiled_code_does():
    assert track(NUMBA_DISABLE_JIT="1") == track()


@pytest.mark.slow
@pytest.mark.beside
def test_no_kernel_indexes_out_of_bounds(tmp_path):
    assert track(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path)) == track()

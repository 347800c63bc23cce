import os
import subprocess
import sys

import pytest

KERNELS = """
import numpy as np
from rfinfer.inference.native.jit import kernel, routine

@routine
def double(value):
    return 2 * value

@kernel
def doubled(values):
    return np.array([double(value) for value in values])

@kernel
def total(values):
    return double(values.sum())

def warm_up():
    return total(doubled(np.arange(3.0)))

def fail():
    with open("failures", "a") as failures:
        failures.write("x")
    raise ValueError
"""
USE = """
import sys, kernels
from rfinfer.inference.native.workers import fill_cache

sys.executable += sys.argv[2]
for _ in range(2):
    fill_cache(getattr(kernels, sys.argv[1]))
print(kernels.warm_up(), sum(len(one.stats.cache_hits) for one in (kernels.doubled, kernels.total)))
"""


@pytest.mark.parametrize(
    ("warm_up", "suffix", "from_cache", "failures"),
    [("warm_up", "", 2, ""), ("fail", "", 0, "xx"), ("warm_up", "-missing", 0, "")],
    ids=["working", "failing", "not starting"],
)
def test_workers_fill_the_cache_and_what_they_leave_is_compiled_when_called(
    tmp_path, warm_up, suffix, from_cache, failures
):
    (tmp_path / "failures").touch()
    (tmp_path / "kernels.py").write_text(KERNELS)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_NUM_THREADS": "2"}
    command = [sys.executable, "-c", USE, warm_up, suffix]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.stdout.split() == ["12.0", str(from_cache)], done.stderr
    assert bool(list(tmp_path.glob("cache/*/filled"))) == bool(from_cache)
    assert (tmp_path / "failures").read_text() == failures

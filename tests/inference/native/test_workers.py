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
    raise ValueError
"""
USE = """
import sys, kernels
from rfinfer.inference.native.workers import fill_cache

fill_cache(getattr(kernels, sys.argv[1]))
print(kernels.warm_up(), sum(len(one.stats.cache_hits) for one in (kernels.doubled, kernels.total)))
"""


@pytest.mark.parametrize(("warm_up", "from_cache"), [("warm_up", 2), ("fail", 0)])
def test_workers_fill_the_cache_and_what_they_leave_is_compiled_when_called(tmp_path, warm_up, from_cache):
    (tmp_path / "kernels.py").write_text(KERNELS)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_NUM_THREADS": "2"}
    command = [sys.executable, "-c", USE, warm_up]
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.stdout.split() == ["12.0", str(from_cache)], done.stderr
    assert bool(list(tmp_path.glob("cache/*/filled"))) == bool(from_cache)

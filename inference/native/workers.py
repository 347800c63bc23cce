"""Fills an empty kernel cache on several cores. numba compiles on one, so this takes several processes.

Each worker makes the same calls. The first to come to a kernel claims it and compiles it. The others run that kernel
as plain Python, which gives them the arguments of the next.
"""

import gc
import os
import pkgutil
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

from .jit import KERNELS, cache_folder

# The largest kernel is about a quarter of the work, so more would only wait for it.
_MOST_WORKERS = 4


def fill_cache(warm_up: Callable[[], None]) -> None:
    """Have the kernels that the module-level function `warm_up` calls in the cache, without loading them.

    This only saves time. Whatever the workers leave undone is compiled at its first call.
    """
    count = min(numba.config.NUMBA_NUM_THREADS, _MOST_WORKERS)
    if not cache_folder() or numba.config.DISABLE_JIT or count < 2 or not sys.executable:
        return
    filled = Path(cache_folder(), "filled")
    with suppress(OSError):
        if filled.exists():
            return
        with _locked("filling"):
            if not filled.exists() and _run_workers(warm_up, count):
                filled.touch()


@cache
def _run_workers(warm_up: Callable[[], None], count: int) -> bool:
    """Whether all of them succeeded. A process tries once, since what failed would fail again."""
    with tempfile.TemporaryDirectory() as claims, ExitStack() as stack:
        command = [sys.executable, "-P", "-m", __name__, f"{warm_up.__module__}:{warm_up.__name__}", claims]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        workers = [stack.enter_context(subprocess.Popen(command, env=environment, **streams)) for _ in range(count)]
        return [worker.wait() for worker in workers] == [0] * count


@contextmanager
def _locked(name: str) -> Iterator[None]:
    import fcntl  # Windows lacks it, and `infer` never comes here.

    with Path(cache_folder(), f"{name}.lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _work(warm_up_name: str, claims: Path) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # In plain Python numpy warns of the overflows that hashes are made of.
    warnings.simplefilter("ignore")
    # Compiling makes very many objects that stay, and the collector would go through them again and again.
    gc.disable()
    warm_up, own = pkgutil.resolve_name(warm_up_name), set()

    def compile_if_first(kernel: Any, compile_for: Callable[..., Any], *arguments: Any) -> Any:
        try:
            (claims / f"{kernel.__module__}.{kernel.__name__}").touch(exist_ok=kernel in own)
        except FileExistsError:
            return kernel.py_func
        own.add(kernel)
        return compile_for(*arguments)

    for kernel in KERNELS:
        kernel._compile_for_args = partial(compile_if_first, kernel, kernel._compile_for_args)
        # A kernel that other kernels call may be compiled by two workers, and numba does not lock its cache's index.
        kernel._cache.save_overload = _locked("saving")(kernel._cache.save_overload)
    warm_up()
    # Python would else free those objects one by one.
    os._exit(0)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    _work(sys.argv[1], Path(sys.argv[2]))

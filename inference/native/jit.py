"""The decorators of compiled code."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

from .pipeline import KernelCompiler, register_routine

Function = TypeVar("Function", bound=Callable[..., Any])

_INFERENCE = Path(__file__).parents[1]
# No function is passed as a value, and a wrapper for that would be a second copy to optimize.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}

KERNELS: list[Any] = []
"""Those of every module that has been imported."""


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the machine code on disk."""
    return _cached(function)


def procedure(function: Function) -> Function:
    """A kernel that, like a `routine`, makes no array and calls nothing that does."""
    return _cached(function, _nrt=False)


def _cached(function: Function, **options: bool) -> Function:
    folder = cache_folder()
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        compiling = numba.njit(cache=bool(folder), nogil=True, pipeline_class=KernelCompiler, **_OPTIONS, **options)
        KERNELS.append(compiling(function))
        return KERNELS[-1]
    finally:
        numba.config.CACHE_DIR = before


def routine(function: Function) -> Function:
    """A part of kernels that makes no array and returns none. Called from Python, it runs as plain Python.

    It is compiled without reference counting, which for tuples of many arrays takes longer than a small function.
    """
    return _routine(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A `routine` that is short, but takes tuples so large that passing them would cost more than it does."""
    return _routine(function, _nrt=False, forceinline=True)


def array_routine(function: Function) -> Function:
    """A part of kernels that does make or return an array."""
    return _routine(function, _nrt=True)


def _routine(function: Function, **options: bool) -> Function:
    register_routine(function, _OPTIONS | options)
    return function


class Constants(NamedTuple):
    """Kernels can take an instance of a subclass, whose class attributes are then compiled into them.

    Fields would be passed one by one, in every call from one routine to another. It is a named tuple all the same,
    since numba then recognizes its type without calling Python.
    """


class _ConstantsType(numba.types.Dummy):
    def __init__(self, cls: type) -> None:
        self.values = {name: getattr(cls, name) for name in dir(cls) if name[0] != "_" and name not in dir(())}
        super().__init__(f"{cls.__name__}{hashlib.sha256(repr(self.values).encode()).hexdigest()[:8]}")


numba.extending.register_model(_ConstantsType)(numba.extending.models.OpaqueModel)
numba.extending.typeof_impl.register(Constants)(lambda value, _: _ConstantsType(type(value)))
numba.extending.unbox(_ConstantsType)(lambda _, __, c: numba.extending.NativeValue(c.context.get_dummy_value()))


@numba.extending.infer_getattr
class _ConstantsAttributes(AttributeTemplate):
    key = _ConstantsType

    def generic_resolve(self, kind: _ConstantsType, name: str) -> Any:
        return numba.typeof(kind.values[name])


@numba.extending.lower_getattr_generic(_ConstantsType)
def _constant(context: Any, builder: Any, kind: _ConstantsType, _value: Any, name: str) -> Any:
    value = kind.values[name]
    return context.get_constant_generic(builder, numba.typeof(value), value)


def prefetch(array: np.ndarray, index: int) -> None:
    """In compiled code, start to load `array[index]` into the processor's cache. Any index is safe."""


@numba.extending.intrinsic
def _prefetch(_typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        view, number = context.make_array(array)(context, builder, arguments[0]), ir.IntType(32)
        entry = context.cast(builder, arguments[1], index, numba.intp)
        offset = builder.mul(entry, builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [offset])
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        # To be read, from the nearest cache, as data.
        hints = [number(0), number(3), number(1)]
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *hints])
        return context.get_dummy_value()

    return numba.void(array, index), generate


@numba.extending.overload(prefetch, jit_options={"_nrt": False})
def _compiled_prefetch(array, index):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda array, index: _prefetch(array, index)


def source_digest(package: Path) -> str:
    """A hash of every module under `package`, which names the cache folder so that it cannot hold stale code.

    numba checks only a kernel's own file for edits, though it also compiles in the functions and constants it uses.
    """
    digest = hashlib.sha256()
    for source in sorted(package.rglob("*.py")):
        digest.update(hashlib.sha256(source.read_bytes()).digest())
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> str:
    """Where compiled kernels are kept, or "" if no folder can be written."""
    name = f"kernels-{source_digest(_INFERENCE)}"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    for base in (os.environ.get("NUMBA_CACHE_DIR"), _INFERENCE / "__pycache__", user_cache / "rfinfer"):
        if base and _can_write(folder := Path(base) / name):
            return str(folder)
    return ""


def _can_write(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True

"""How numba is made to compile each routine once, and to optimize it only as part of a kernel.

Left to itself, numba optimizes and assembles every function on its own, and again inside each of its callers, so the
work grows with the depth of the calls. This module rests on numba's internals, which is why its version is pinned.
"""

from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any

import numba
import numba.extending
from llvmlite import binding
from numba.core import codegen, compiler, registry
from numba.core.compiler_lock import global_compiler_lock

# The start of the mangled name of every function of this package.
_OURS = f"_ZN{len(package := __name__.partition('.')[0])}{package}"


class _RoutineLibrary(codegen.JITCodeLibrary):
    """Holds code to be linked into kernels, and never becomes machine code itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # Once LLVM knows all callers of a routine, it drops the many fields of its tuples that it does not use.
        for function in self._final_module.functions:
            if function.name.startswith(_OURS) and function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


class KernelCompiler(compiler.Compiler):
    """The `pipeline_class` of kernels."""

    def define_pipelines(self) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


def register_routine(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Let compiled code call `function`. It is compiled once for each set of argument types, whoever calls it."""
    target = registry.cpu_target

    @cache
    @global_compiler_lock
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags = target.options.parse_as_flags(compiler.Flags(), {"nopython": True, **options})
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _RoutineLibrary(target.target_context.codegen(), function.__qualname__)
        contexts = target.typing_context, target.target_context
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)

    @wraps(function)
    def signature(*arguments: Any) -> Any:
        return compiled(tuple(map(numba.types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, called: Any, values: Any) -> Any:
        result = compiled(called.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, called, values)

    numba.extending.type_callable(function)(lambda _: signature)
    numba.extending.lower_builtin(function, numba.types.VarArg(numba.types.Any))(call)

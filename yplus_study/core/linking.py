"""Compiling the functions that kernels call, without optimising them over and over.

numba optimises every function, and makes machine code of it, and then does both again within each
of its callers. For kernels that are six calls deep, that is half of the wait on the first run. A
function that is registered here is only translated, and is optimised once, within its kernel.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba.core import codegen, compiler, imputils, registry, types
from numba.core.typing import templates


class _Translation(codegen.JITCodeLibrary):
    """A function's LLVM code, which is never run as it stands."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def compile_as(
    function: Callable[..., Any], code: Callable[..., Any], *, allocates: bool = False
) -> None:
    """Let compiled code call a function, with arguments by position. It then runs ``code``."""

    @functools.cache
    def translated(argument_types: tuple[Any, ...]) -> Any:
        typing, target = registry.cpu_target.typing_context, registry.cpu_target.target_context
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model = allocates, "numpy"
        library = _Translation(target.codegen(), function.__name__)  # type: ignore[no-untyped-call]
        return compiler.compile_extra(
            typing, target, code, argument_types, None, flags, {}, library
        )

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            return translated(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    templates.infer_global(function, types.Function(Template))
    imputils.lower_builtin(function, types.VarArg(types.Any))(call)

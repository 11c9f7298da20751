"""Compiling a function only to be linked into the kernels that call it.

numba's own `register_jitable` compiles a function again for each kind of caller. It also optimises it together with all
that it calls, and makes machine code of the result, so the innermost loops go through that once for each level above
them. Here each is translated once, and optimised only in the kernel. That overrides private parts of numba.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

Function = Callable[..., Any]

# For a function, those that replace it where the first argument is a record of some class.
VARIANTS: dict[Function, dict[type | None, Function]] = defaultdict(dict)
_DISPATCHERS: dict[Function, Any] = {}


def link_into_callers(function: Function, **options: Any) -> None:
    """Let kernels call it. Python still calls it as it is written."""
    compiler = numba.njit(pipeline_class=_LinkOnlyCompiler, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
    _DISPATCHERS[function] = compiler(function)

    def compiled(kinds: tuple[Any, ...]) -> Any:
        dispatcher = _DISPATCHERS[VARIANTS[function].get(getattr(kinds[0], "instance_class", None), function)]
        dispatcher.compile(kinds)
        return dispatcher.overloads[kinds]

    class Call(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], _: object) -> Any:
            # Or it would be compiled again for each constant that is passed to it.
            kinds = tuple(map(types.unliteral, arguments))
            return signature(compiled(kinds).signature.return_type, *kinds)

    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        result = compiled(called.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, called, arguments)

    infer_global(function, types.Function(Call))
    lower_builtin(function, types.VarArg(types.Any))(call)


class _NoMachineCode:
    """Stands in for the code generator when numba has finished with a function, and would tell it where things are."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: object) -> None:
        pass


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> _NoMachineCode:
        return _NoMachineCode(self._codegen)

    def _optimize_functions(self, module: object) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

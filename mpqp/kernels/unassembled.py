"""Callees compiled no further than LLVM's intermediate code. All use of numba's private parts is here.

numba optimises and assembles every jitted function together with all that it calls, so a call tree eight
deep is compiled eight times over. A function declared here is typed and lowered once for each signature, and
only the entry point that links it does the rest. Named tuples travel by address, not member by member.
Together these cut the first run to a quarter. Arrays in a callee take whole, non-negative indices only.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    """The address of a named tuple on some caller's stack."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


class _Forward(types.Array):
    """An array that is never indexed from its end, so that no access tests for a negative index."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"forward({dtype}, {ndim}d)")

    @property
    def key(self) -> Any:
        return "forward", self.dtype, self.ndim


register_model(_Forward)(models.ArrayModel)


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind, index_kind), array = (
        signature.args[:2],
        context.make_array(signature.args[0])(context, builder, values[0]),
    )
    indices = cgutils.unpack_tuple(builder, values[1]) if kind.ndim > 1 else [values[1]]
    kinds = index_kind if kind.ndim > 1 else [index_kind]
    indices = [
        context.cast(builder, index, its, types.intp) for index, its in zip(indices, kinds, strict=True)
    ]
    return cgutils.get_item_pointer(context, builder, kind, array, indices, wraparound=False)


@lower_builtin(operator.getitem, _Forward, types.Integer)
@lower_builtin(operator.getitem, _Forward, types.BaseTuple)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.unpack_value(
        builder, signature.args[0].dtype, _element(context, builder, signature, values)
    )


@lower_builtin(operator.setitem, _Forward, types.Integer, types.Any)
@lower_builtin(operator.setitem, _Forward, types.BaseTuple, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[2], signature.args[2], signature.args[0].dtype)
    context.pack_value(builder, signature.args[0].dtype, value, _element(context, builder, signature, values))
    return context.get_dummy_value()


def _passed(kind: Any) -> Any:
    """The type under which a callee sees an argument."""
    if isinstance(kind, types.Array) and kind.layout == "C":
        return _Forward(kind.dtype, kind.ndim)
    return _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else types.unliteral(kind)


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        fields = reference.target.fields
        return _passed(reference.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(_Reference)
def _member(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    place = reference.target.fields.index(name)
    member = cgutils.gep_inbounds(builder, address, 0, place)
    return member if isinstance(reference.target[place], types.BaseNamedTuple) else builder.load(member)


class _Unassembled(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        # The loops are short or already in lanes: unrolling and vectorising them costs time twice over.
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("optsize")
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def declare(function: Callable[..., Any], always_inline: bool) -> None:
    @functools.cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
        flags.nrt, flags.error_model, flags.forceinline = False, "numpy", always_inline
        library = _Unassembled(target.codegen(), function.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, arguments, None, flags, {}, library
        )

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            result = compiled(tuple(map(_passed, arguments))).signature.return_type
            return result(*map(types.unliteral, arguments))

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(tuple(map(_passed, signature.args)))
        context.add_linking_libs([callee.library])
        values = [
            cgutils.alloca_once_value(builder, value) if isinstance(kind, types.BaseNamedTuple) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        # Kernels raise nothing, so there is no status to pass up.
        return context.call_internal_no_propagate(builder, callee.fndesc, callee.signature, values)[1]

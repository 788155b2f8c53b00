"""Compiles a kernel with numba into an object file that needs only the C library's mathematics."""

from __future__ import annotations

import importlib
import linecache
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array

from floquet_lna.simulation.kernels import ENTRY, target_machine
from floquet_lna.simulation.primitives import OPTIONS


def from_source(source: str, first: str) -> bytes:
    filename, namespace = "<floquet-lna kernel>", dict[str, Any](__name__=__name__)
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    exec(compile(source, filename, "exec"), namespace)
    pointers = types.CPointer(getattr(types, first)), types.CPointer(types.float64)
    return _object_file(namespace["kernel"], types.float64(*pointers))


def from_module(module: str, work: NamedTuple) -> bytes:
    return _object_file(importlib.import_module(module).advance, types.int64(_Header(work), types.int64))


def _object_file(function: Callable[..., Any], signature: Any) -> bytes:
    compiled = numba.cfunc(signature, **OPTIONS)(function)
    module, machine = llvm.parse_assembly(compiled.inspect_llvm()), target_machine()
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == compiled.native_name:
            symbol.name = ENTRY
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()  # shows that nothing raises, so that the calls into Python go
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return bytes(machine.emit_object(module))


class _Header(types.Type):
    """A named tuple of integers and arrays, held as one pointer to rows of (value or address, shape).

    numba would pass every array's seven or more words to every function, which takes it far longer to compile.
    """

    def __init__(self, example: NamedTuple) -> None:
        self.fields = {name: _type_of(value) for name, value in example._asdict().items()}
        super().__init__(type(example).__module__)


def _type_of(field: Any) -> Any:
    return types.int64 if isinstance(field, int) else types.Array(numba.from_dtype(field.dtype), field.ndim, "C")


register_model(_Header)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Header

    def generic_resolve(self, header: _Header, name: str) -> Any:
        return header.fields.get(name)


@lower_getattr_generic(_Header)
def _field(context: Any, builder: Any, header: _Header, pointer: Any, name: str) -> Any:
    word, kind = ir.IntType(64), header.fields[name]

    def load(column: int, as_type: Any = word) -> Any:
        place = builder.gep(builder.bitcast(pointer, word.as_pointer()), [word(4 * [*header.fields].index(name) + column)])
        value = builder.load(builder.bitcast(place, as_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(kind, types.Array):
        return load(0)
    array, shape = context.make_array(kind)(context, builder), [load(1 + axis) for axis in range(kind.ndim)]
    strides = [word(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, load(0, array.data.type), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()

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
from numba.core.errors import NumbaError
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array

from floquet_lna.errors import SimulationError
from floquet_lna.simulation.compiling.primitives import helper
from floquet_lna.simulation.compiling.target import ENTRY, target_machine

_C_LIBRARY = {"exp", "exp2", "exp10", "expm1", "log", "pow", "sqrt", "ldexp", "tgamma"}
_C_LIBRARY |= {f"{a}{name}{h}" for a in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")}


# numba's functions return a status and take two more pointers. No kernel raises, so the status is dropped.
_C_WRAPPER = """
define {result} @{entry}({arguments}) alignstack(64) {{
  %result = alloca {result}
  %exception = alloca ptr
  call i32 @"{function}"(ptr %result, ptr %exception, {arguments}) alwaysinline
  %value = load {result}, ptr %result
  ret {result} %value
}}
"""


def from_source(source: str, first: str) -> bytes:
    """The object file of the function `kernel` in `source`, which takes a pointer to `first`, and others to floats.

    A parameter named `singles` points to those, in memory that the others do not reach.
    """
    filename = "<floquet-lna kernel>"
    namespace = dict[str, Any](__name__=__name__)
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    exec(compile(source, filename, "exec"), namespace)
    kernel = namespace["kernel"]

    names = kernel.__code__.co_varnames[: kernel.__code__.co_argcount]
    others = [types.float32 if name == "singles" else types.float64 for name in names[1:]]
    signature = types.float64(*map(types.CPointer, [getattr(types, first), *others]))
    arguments = ", ".join(f"ptr {'noalias' if name == 'singles' else ''} %{name}" for name in names)
    return _object_file(kernel, signature, result="double", arguments=arguments)


def from_module(module: str, work: NamedTuple) -> bytes:
    """The object file of the module's `advance`, for any work with fields of the same types as this one's."""
    signature = types.int64(_Header(work), types.int64)
    advance = importlib.import_module(module).advance
    return _object_file(advance, signature, result="i64", arguments="ptr %work, i64 %number")


def _object_file(function: Callable[..., Any], signature: Any, **llvm_types: str) -> bytes:
    module = _translated(function, signature, llvm_types)
    machine = target_machine()
    _optimise(module, machine)
    _check_self_contained(module)
    return bytes(machine.emit_object(module))


def _translated(function: Callable[..., Any], signature: Any, llvm_types: dict[str, str]) -> Any:
    """The function as an LLVM module, which exports ENTRY alone."""
    dispatcher = helper(function)
    try:
        dispatcher.compile(signature)
    except NumbaError as error:
        raise SimulationError(
            f"numba {numba.__version__} could not compile this model's kernel ({type(error).__name__}). "
            "The fault is not in the model. Please report it."
        ) from error

    name = dispatcher.overloads[signature.args].fndesc.mangled_name
    wrapper = _C_WRAPPER.format(entry=ENTRY, function=name, **llvm_types)
    module = llvm.parse_assembly(dispatcher.inspect_llvm(signature.args) + wrapper)
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name != ENTRY and not symbol.is_declaration:
            symbol.linkage = "internal"
    return module


def _optimise(module: Any, machine: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_unrolling = tuning.loop_interleaving = False  # the loops over lanes would run out of registers
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


def _check_self_contained(module: Any) -> None:
    """LLVM would abort a later process, in which numba is not loaded, for want of one of numba's symbols."""
    needed = [symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration]
    if foreign := [name for name in needed if not name.startswith("llvm.") and name not in _C_LIBRARY]:
        raise SimulationError(f"numba {numba.__version__} made a kernel that calls {foreign[0]}. Please report this.")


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

    def generic_resolve(self, header: _Header, name: str) -> Any:  # type: ignore[override]
        return header.fields.get(name)


@lower_getattr_generic(_Header)
def _field(context: Any, builder: Any, header: _Header, pointer: Any, name: str) -> Any:
    word = ir.IntType(64)
    kind = header.fields[name]

    def load(column: int, as_type: Any = word) -> Any:
        place = builder.gep(
            builder.bitcast(pointer, word.as_pointer()), [word(4 * [*header.fields].index(name) + column)]
        )
        value = builder.load(builder.bitcast(place, as_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if not isinstance(kind, types.Array):
        return load(0)
    array = context.make_array(kind)(context, builder)
    shape = [load(1 + axis) for axis in range(kind.ndim)]
    strides = [word(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, load(0, array.data.type), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()  # noqa: SLF001 (numba has no public way)

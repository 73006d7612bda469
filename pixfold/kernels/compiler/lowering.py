"""From a kernel to LLVM's language, by numba, which here neither optimises nor loads what it makes.

Unoptimised code holds nothing of the machine, so one lowering serves every platform. Only a function whose intrinsics
ask for the target is lowered again for each.
"""

import functools
import sys
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, lowering, typed_passes
from numba.core.registry import cpu_target
from numba.np.arrayobj import populate_array

from pixfold.kernels.signatures import Fields, Kind, Memory, Signature, signatures_of

_I64 = ir.IntType(64)


class _Library(codegen.CPUCodeLibrary):
    """One function's modules, and the libraries of those that it calls."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.modules: list[Any] = []
        self.by_target: dict[str, Any] = {}

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(_parsed(module))

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def reached(self, seen: dict["_Library", None]) -> dict["_Library", None]:
        """This library and all below it."""
        seen[self] = None
        for library in self._linking_libraries:
            if isinstance(library, _Library) and library not in seen:
                library.reached(seen)
        return seen


def _parsed(module: Any) -> Any:
    """Tidied once here, since each kernel and target that uses it would otherwise do the same."""
    for function in module.functions:
        function.attributes.add("nounwind")
    parsed = llvm.parse_assembly(cgutils.normalize_ir_text(str(module)))
    parsed.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(parsed, llvm.create_pass_builder(_host(), llvm.create_pipeline_tuning_options(speed_level=1)))
    return parsed


@functools.cache
def _host() -> Any:
    return llvm.Target.from_default_triple().create_target_machine()


@functools.cache
def _context(targets: tuple[str, ...]) -> Any:
    """Set numba up. A process serves one set of targets."""

    class Lower(lowering.Lower):
        def lower_for(self, target: str) -> bool:
            """Returns whether an intrinsic asked for the target."""
            questions = []

            def answer() -> str:
                questions.append(target)
                return target

            self.context.ask_for_target = answer
            super().lower()
            return bool(questions)

        def lower(self) -> None:
            if self.lower_for(targets[0]):
                self.library.by_target[targets[0]] = self.library.modules.pop()
                for target in targets[1:]:
                    Lower(self.context, self.library, self.fndesc, self.func_ir, self.metadata).lower_for(target)
                    self.library.by_target[target] = self.library.modules.pop()

    # Where SciPy is installed, numba imports its linear algebra just to see that it can.
    modules: dict[str, Any] = sys.modules
    modules.setdefault("scipy.linalg.cython_blas", None)
    context = cpu_target.target_context
    context.refresh()  # This makes numba's runtime, which so stays out of our libraries.
    context.allow_dynamic_globals, context.add_dynamic_addr = False, _no_address  # So large tables are built in too.
    context.codegen()._library_class, context.codegen().set_env = _Library, lambda *_: None
    typed_passes.NativeLowering.lowering_class = Lower
    return context


def _no_address(builder: Any, address: int, info: str) -> Any:
    """An address in this process means nothing in another. numba takes that of each callee, but never uses it."""
    if "Dispatcher" not in info:
        raise TypeError(f"a kernel cannot use {info}, which exists only in the compiler's process")
    return cgutils.voidptr_t(None)


def lowered(dispatcher: Any, targets: list[str]) -> dict[str, Any]:
    """For each target, one module with the kernel's entry points and all that they call."""
    context, entries = _context(tuple(dict.fromkeys(targets))), []
    libraries: dict[_Library, None] = {}
    for signature in signatures_of(dispatcher.py_func):
        arguments = tuple(map(_numba_type, signature.arguments.kinds))
        dispatcher.compile(arguments)
        result = dispatcher.overloads[arguments]
        result.library.reached(libraries)
        entry = _direct_entry if dispatcher.py_func.role == "bridge" else _entry
        with context.push_code_library(result.library):
            entries.append(_parsed(entry(context, signature, result)))
    shared, *others = entries
    for module in (*others, *(module for library in libraries for module in library.modules)):
        shared.link_in(module, preserve=True)
    linked = {target: shared.clone() for target in targets}
    for target, module in linked.items():
        for library in libraries:
            if library.by_target:
                module.link_in(library.by_target[target], preserve=True)
    return linked


def _numba_type(kind: Kind) -> Any:
    if isinstance(kind, Fields):
        named = None if kind.class_ is tuple else kind.class_
        return types.BaseTuple.from_types(list(map(_numba_type, kind.kinds)), named)
    item = numba.from_dtype(kind.dtype)
    return types.Array(item, kind.rank, "C", not kind.writable) if isinstance(kind, Memory) and kind.rank else item


def _start(context: Any, name: str, parameters: list[Any]) -> Any:
    module = context.create_module(name)
    return ir.IRBuilder(ir.Function(module, ir.FunctionType(_I64, parameters), name).append_basic_block())


def _call(context: Any, builder: Any, result: Any, values: Any) -> tuple[Any, Any]:
    function, signature = context.declare_function(builder.module, result.fndesc), result.signature
    return context.call_conv.call_function(builder, function, signature.return_type, signature.args, values)


def _direct_entry(context: Any, signature: Signature, result: Any) -> Any:
    """For the bridge, which CPython calls with words for arguments."""
    builder = _start(context, signature.symbol, [_I64] * len(signature.arguments.kinds))
    builder.ret(_call(context, builder, result, builder.function.args)[1])
    return builder.module


def _entry(context: Any, signature: Signature, result: Any) -> Any:
    """The function that `pixfold.kernels.bridge` describes."""
    builder = _start(context, signature.symbol, [_I64.as_pointer()])

    def place(number: int) -> Any:
        return builder.gep(builder.function.args[0], [_I64(number)])

    words = (builder.load(place(number)) for number in range(sys.maxsize))
    arguments = [_argument(context, builder, type_, words) for type_ in result.signature.args]
    status, returned = _call(context, builder, result, arguments)
    with builder.if_then(status.is_error, likely=False):
        exception = builder.load(status.excinfoptr)
        builder.store(builder.ptrtoint(builder.extract_value(exception, 0), _I64), place(0))
        builder.ret(builder.zext(builder.extract_value(exception, 1), _I64))
    for number, word in enumerate(_results(context, builder, signature, result.signature.return_type, returned)):
        builder.store(word, place(number))
    builder.ret(_I64(0))
    return builder.module


def _argument(context: Any, builder: Any, type_: Any, words: Iterator[Any]) -> Any:
    if isinstance(type_, types.BaseTuple):
        return context.make_tuple(builder, type_, [_argument(context, builder, field, words) for field in type_])
    if isinstance(type_, types.Record):
        return builder.inttoptr(next(words), context.get_value_type(type_))
    if isinstance(type_, types.Float):
        return context.cast(builder, builder.bitcast(next(words), ir.DoubleType()), types.float64, type_)
    if not isinstance(type_, types.Array):
        return context.cast(builder, next(words), types.int64, type_)
    array, item = context.make_array(type_)(context, builder), context.get_data_type(type_.dtype)
    address, shape = builder.inttoptr(next(words), item.as_pointer()), [next(words) for _ in range(type_.ndim)]
    strides = [_I64(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, address, shape, strides, strides[-1], None)
    return array._getvalue()


def _results(context: Any, builder: Any, signature: Signature, type_: Any, value: Any) -> Iterator[Any]:
    """What a kernel returned, as words. Its annotation may widen a number, but not make a float an integer."""
    if is_tuple := isinstance(type_, types.BaseTuple):
        found = list(zip(type_, cgutils.unpack_tuple(builder, value, len(type_)), strict=True))
    else:
        found = [] if type_ == types.none else [(type_, value)]
    allowed = {"b": types.Boolean, "i": (types.Boolean, types.Integer), "f": types.Number}
    fitting = (isinstance(own, allowed[one.dtype.kind]) for (own, _), one in zip(found, signature.results, strict=True))
    if is_tuple != signature.returns_tuple or len(found) != len(signature.results) or not all(fitting):
        raise TypeError(f"{signature.symbol} returns {type_}, which is not what its annotation says")
    for (own, number), wanted in zip(found, signature.results, strict=True):
        wide = types.float64 if wanted.dtype.kind == "f" else types.int64
        yield builder.bitcast(context.cast(builder, number, own, wide), _I64)

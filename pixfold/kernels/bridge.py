"""The one function through which Python calls every kernel. It is itself compiled, and uses CPython's stable ABI alone.

It follows a plan: it checks each argument, lays its numbers and addresses out as 64-bit words, releases the GIL, and
calls `int64 entry(int64 *words)`. That leaves the results in the first words and returns 0. If the kernel raised, it
leaves the address of the pickled exception there, and returns its length.
"""

from typing import Any

import numpy as np

from pixfold.kernels.intrinsics import cgutils, compiled, intrinsic, ir, types

# A plan is int64s: this head, then a step for each argument and each field of one, then the kind of each result.
ENTRY, STEPS, RESULTS, RETURNS_TUPLE, NONE, REFUSAL, FAILURE, DTYPE_NAME, FLAGS_NAME, WRITEABLE_NAME, HEAD = range(11)
KIND, PARENT, INDEX, CLASS, SIZE, DTYPE, WRITABLE, ALIGNMENT, STEP = range(9)  # SIZE is a tuple's length, or a rank.
INTEGER, BOOLEAN, FLOAT, TUPLE, ARRAY, RECORD = range(6)
ROOM = 1024  # for steps, and for words

_C_CONTIGUOUS, _EQUAL = 0x38, 2  # PyBUF_C_CONTIGUOUS and Py_EQ
_ADDRESS, _LENGTH, _READONLY_AND_RANK, _SHAPE = 0, 2, 4, 6  # words of a Py_buffer
_I64 = ir.IntType(64)

PYTHON_FUNCTIONS: list[str] = []  # All that a library needs of the interpreter.


def _python(name: str, result: str, parameters: str) -> Any:
    """One of CPython's functions, from a tuple of words to one. Its types are w(ord), i(nt), d(ouble) or v(oid)."""
    PYTHON_FUNCTIONS.append(name)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        spelt = {"w": _I64, "i": ir.IntType(32), "d": ir.DoubleType(), "v": ir.VoidType()}
        kind = ir.FunctionType(spelt[result], [spelt[letter] for letter in parameters])
        given = [
            (builder.bitcast if letter == "d" else builder.trunc)(word, spelt[letter])
            for letter, word in zip(parameters, cgutils.unpack_tuple(builder, values[0], len(parameters)), strict=True)
        ]
        answer = builder.call(cgutils.get_or_insert_function(builder.module, kind, name), given)
        return _I64(0) if result == "v" else (builder.bitcast if result == "d" else builder.sext)(answer, _I64)

    def call(_: Any, words: Any) -> Any:
        return types.int64(types.UniTuple(types.int64, len(parameters)) if parameters else words), emit

    return intrinsic(call)


_item, _length = _python("PyTuple_GetItem", "w", "ww"), _python("PyTuple_Size", "w", "w")
_new_tuple, _set_item = _python("PyTuple_New", "w", "w"), _python("PyTuple_SetItem", "i", "www")
_contents, _new_bytes = _python("PyBytes_AsString", "w", "w"), _python("PyBytes_FromStringAndSize", "w", "ww")
_as_integer, _new_integer = _python("PyLong_AsLongLong", "w", "w"), _python("PyLong_FromLongLong", "w", "w")
_as_float, _new_float = _python("PyFloat_AsDouble", "d", "w"), _python("PyFloat_FromDouble", "w", "d")
_is_true, _new_boolean = _python("PyObject_IsTrue", "i", "w"), _python("PyBool_FromLong", "w", "w")
_is_instance, _attribute = _python("PyObject_IsInstance", "i", "ww"), _python("PyObject_GetAttr", "w", "ww")
_compare = _python("PyObject_RichCompareBool", "i", "wwi")
_get_buffer, _release_buffer = _python("PyObject_GetBuffer", "i", "wwi"), _python("PyBuffer_Release", "v", "w")
_hold, _drop = _python("Py_IncRef", "v", "w"), _python("Py_DecRef", "v", "w")
_error, _clear_error = _python("PyErr_Occurred", "w", ""), _python("PyErr_Clear", "v", "")
_set_error = _python("PyErr_SetObject", "v", "ww")
_leave_python, _enter_python = _python("PyEval_SaveThread", "w", ""), _python("PyEval_RestoreThread", "v", "w")


@intrinsic
def _words_at(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _I64.as_pointer())

    return types.CPointer(types.int64)(types.int64), emit


@intrinsic(prefer_literal=True)
def _stack_room(_: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(_I64, count.literal_value)
        return builder.ptrtoint(room, _I64)

    return types.int64(count), emit


@intrinsic
def _run(_: Any, entry: Any, words: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], ir.FunctionType(_I64, [_I64.as_pointer()]).as_pointer())
        return builder.call(function, [builder.inttoptr(values[1], _I64.as_pointer())])

    return types.int64(types.int64, types.int64), emit


@compiled("inline")
def _is_writable(plan: Any, record: int) -> bool:
    """A record's buffer always calls itself read-only, so its flags are asked."""
    flags = _attribute((record, plan[FLAGS_NAME]))
    writeable = _attribute((flags, plan[WRITEABLE_NAME])) if flags else 0
    answer = writeable != 0 and _is_true((writeable,)) == 1
    _drop((writeable,))
    _drop((flags,))
    return answer


@compiled("inline")
def _put_memory(plan: Any, step: Any, value: int, words: Any, filled: int) -> bool:
    """Write an array's address and shape, or a record's address, if it is as the step says."""
    dtype = _attribute((value, plan[DTYPE_NAME]))
    equal = dtype != 0 and _compare((dtype, step[DTYPE], _EQUAL)) == 1
    _drop((dtype,))
    room = _stack_room(16)
    if not equal or _get_buffer((value, room, _C_CONTIGUOUS)) != 0:
        return False
    view = _words_at(room)
    fits = view[_READONLY_AND_RANK] >> 32 == step[SIZE]
    fits = fits and (view[_ADDRESS] & (step[ALIGNMENT] - 1) == 0 or view[_LENGTH] == 0)
    if fits and step[WRITABLE]:
        fits = np.int32(view[_READONLY_AND_RANK]) == 0 if step[KIND] == ARRAY else _is_writable(plan, value)
    if fits:
        words[filled] = view[_ADDRESS]
        for axis in range(step[SIZE]):
            words[filled + 1 + axis] = _words_at(view[_SHAPE])[axis]
    _release_buffer((room,))  # The caller's arguments keep the memory alive.
    return fits


@compiled("inline")
def _put(plan: Any, step: Any, value: int, words: Any, filled: int) -> int:
    """Check one value and write its words. Returns how many, or -1 if it does not fit."""
    if _is_instance((value, step[CLASS])) != 1:
        return -1
    if step[KIND] == TUPLE:
        return 0 if _length((value,)) == step[SIZE] else -1
    if step[KIND] >= ARRAY:
        return 1 + step[SIZE] if _put_memory(plan, step, value, words, filled) else -1
    if step[KIND] == INTEGER:
        words[filled] = _as_integer((value,))
    else:
        words[filled] = _is_true((value,)) if step[KIND] == BOOLEAN else _as_float((value,))
    return -1 if _error(()) else 1


@compiled("inline")
def _raised(class_: int, detail: int) -> int:
    if detail:
        _set_error((class_, detail))
        _drop((detail,))
    return 0


@compiled("inline")
def _results(plan: Any, words: Any) -> int:
    if plan[RETURNS_TUPLE]:
        answer = _new_tuple((plan[RESULTS],))
    else:
        answer = plan[NONE]
        _hold((answer,))
    for number in range(plan[RESULTS] if answer else 0):
        kind, word = plan[HEAD + STEP * plan[STEPS] + number], (words[number],)
        value = _new_integer(word) if kind == INTEGER else _new_float(word) if kind == FLOAT else _new_boolean(word)
        if not value or not plan[RETURNS_TUPLE]:
            _drop((answer,))
            return value
        _set_item((answer, number, value))
    return answer


@compiled("bridge")
def bridge(bound: int, arguments: int) -> int:
    """A METH_VARARGS function, bound to a tuple whose first item is the plan's bytes."""
    start = _contents((_item((bound, 0)),))
    plan, values, room, filled = _words_at(start), _words_at(_stack_room(ROOM)), _stack_room(ROOM), 0
    for number in range(plan[STEPS]):
        step = _words_at(start + 8 * (HEAD + STEP * number))
        values[number] = _item((values[step[PARENT]], step[INDEX])) if number else arguments
        count = _put(plan, step, values[number], _words_at(room), filled)
        if count < 0:
            _clear_error(())
            return _raised(plan[REFUSAL], _new_integer((number,)))
        filled += count
    thread = _leave_python(())
    pickled_length = _run(plan[ENTRY], room)
    _enter_python((thread,))
    if pickled_length:
        return _raised(plan[FAILURE], _new_bytes((_words_at(room)[0], pickled_length)))
    return _results(plan, _words_at(room))

"""The arrays that kernels take. A kernel's annotations are its signature, and each call is checked against them.

| Annotation | It takes |
| --- | --- |
| `int`, `bool`, `float`, `np.float32` | A number, as an int64, a boolean, a float64 or a float32 |
| `Int32s2D`, or `Annotated[np.ndarray, dtype, rank]` | A writable, C-ordered, aligned array of that dtype and rank |
| `ReadOnly[Bytes]` | The same, writable or not. The kernel cannot write to it |
| `Annotated[Record, dtype]` | One item of a writable array of records |
| A `NamedTuple`, or `tuple[...]` | Its fields, annotated in the same way |
| `Bytes | Uint16s`, for a parameter | Either. The kernel is compiled for each |

A kernel returns None, a number or a tuple of numbers.
"""

from typing import Annotated, Any, Protocol, TypeAlias, TypeVar

import numpy as np


class Record(Protocol):
    """One item of an array of records. Kernels use its fields as attributes, and Python uses them as keys."""

    def __getattr__(self, field: str) -> Any: ...
    def __setattr__(self, field: str, value: Any) -> None: ...
    def __getitem__(self, field: str | list[str]) -> Any: ...
    def __setitem__(self, field: str | list[str], value: Any) -> None: ...


_Array = TypeVar("_Array", bound=np.ndarray)
READ_ONLY = "read-only"
ReadOnly: TypeAlias = Annotated[_Array, READ_ONLY]

Bytes: TypeAlias = Annotated[np.ndarray, np.uint8, 1]
Bytes2D: TypeAlias = Annotated[np.ndarray, np.uint8, 2]
Bytes3D: TypeAlias = Annotated[np.ndarray, np.uint8, 3]
Int8s: TypeAlias = Annotated[np.ndarray, np.int8, 1]
Int8s2D: TypeAlias = Annotated[np.ndarray, np.int8, 2]
Int16s: TypeAlias = Annotated[np.ndarray, np.int16, 1]
Int16s2D: TypeAlias = Annotated[np.ndarray, np.int16, 2]
Int16s3D: TypeAlias = Annotated[np.ndarray, np.int16, 3]
Int16s4D: TypeAlias = Annotated[np.ndarray, np.int16, 4]
Uint16s: TypeAlias = Annotated[np.ndarray, np.uint16, 1]
Uint16s2D: TypeAlias = Annotated[np.ndarray, np.uint16, 2]
Uint16s3D: TypeAlias = Annotated[np.ndarray, np.uint16, 3]
Int32s: TypeAlias = Annotated[np.ndarray, np.int32, 1]
Int32s2D: TypeAlias = Annotated[np.ndarray, np.int32, 2]
Int32s3D: TypeAlias = Annotated[np.ndarray, np.int32, 3]
Int32s4D: TypeAlias = Annotated[np.ndarray, np.int32, 4]
Uint32s: TypeAlias = Annotated[np.ndarray, np.uint32, 1]
Int64s: TypeAlias = Annotated[np.ndarray, np.int64, 1]
Int64s2D: TypeAlias = Annotated[np.ndarray, np.int64, 2]
Int64s3D: TypeAlias = Annotated[np.ndarray, np.int64, 3]
Int64s4D: TypeAlias = Annotated[np.ndarray, np.int64, 4]
Uint64s: TypeAlias = Annotated[np.ndarray, np.uint64, 1]
Float32s: TypeAlias = Annotated[np.ndarray, np.float32, 1]
Float32s2D: TypeAlias = Annotated[np.ndarray, np.float32, 2]
Float32s3D: TypeAlias = Annotated[np.ndarray, np.float32, 3]
Float32s4D: TypeAlias = Annotated[np.ndarray, np.float32, 4]
Float32s5D: TypeAlias = Annotated[np.ndarray, np.float32, 5]
Float64s: TypeAlias = Annotated[np.ndarray, np.float64, 1]
Float64s2D: TypeAlias = Annotated[np.ndarray, np.float64, 2]
Float64s3D: TypeAlias = Annotated[np.ndarray, np.float64, 3]

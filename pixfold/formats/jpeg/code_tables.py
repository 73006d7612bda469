"""A scan's Huffman tables in the form that its kernels read.

Frozen: part of the file format.
"""

import functools
from typing import Annotated, TypeAlias

import numpy as np

from pixfold.formats.jpeg.headers import Scan
from pixfold.formats.jpeg.huffman import SLOTS, HuffmanTable
from pixfold.kernels.arrays import Bytes, ReadOnly, Record
from pixfold.kernels.jit import kernel

SHORT_BITS, LONGEST = 11, 16  # free
# An entry is `symbol << 8 | length`, or 0 for no code.
# free
CODE_TABLE = np.dtype(
    [
        ("short", np.uint16, 1 << SHORT_BITS),  # entries by the next SHORT_BITS bits
        ("listed", np.uint16, 256),  # entries in the order of their codes
        ("first_code", np.int32, LONGEST + 1),  # by length
        ("first_listed", np.int32, LONGEST + 2),
        ("codes", np.int32, 256),  # `code << 8 | length` by symbol
    ]
)
CodeTables: TypeAlias = Annotated[np.ndarray, CODE_TABLE, 1]
CodeTable: TypeAlias = Annotated[Record, CODE_TABLE]


def code_tables(scan: Scan, tables: dict[int, HuffmanTable]) -> np.ndarray:
    """A CODE_TABLE for each slot; those that the scan does not use have no codes. It must not be changed."""
    slots = scan.slots
    return _tables_of(tuple(tables[slot].spec if slot in slots else b"" for slot in range(SLOTS)))


def writing_table(spec: bytes) -> np.ndarray:
    """For each symbol, `code << 8 | length`. It must not be changed."""
    codes: np.ndarray = _tables_of((spec,))["codes"][0]
    return codes


@functools.lru_cache(32)
def _tables_of(specs: tuple[bytes, ...]) -> np.ndarray:
    tables = np.zeros(SLOTS, CODE_TABLE)
    for slot, spec in enumerate(specs):
        if len(spec) > LONGEST:
            _fill(tables[slot], np.frombuffer(spec, np.uint8))
    return tables


@kernel
def _fill(table: CodeTable, spec: ReadOnly[Bytes]) -> None:
    """A symbol's second code, and codes that overflow their length, are left out."""
    code = number = 0
    for length in range(1, LONGEST + 1):
        table.first_code[length], table.first_listed[length] = code, min(number, 256)
        for _ in range(min(spec[length - 1], len(spec) - LONGEST - number)):
            symbol = np.int64(spec[LONGEST + number])
            if code < 1 << length and table.codes[symbol] == 0:
                table.codes[symbol] = code << 8 | length
                if number < 256:  # Only a forged outline has more, and only a file's own tables are read with.
                    table.listed[number] = symbol << 8 | length
                if length <= SHORT_BITS:
                    for index in range(code << SHORT_BITS - length, code + 1 << SHORT_BITS - length):
                        table.short[index] = symbol << 8 | length
            code, number = code + 1, number + 1
        code <<= 1
    table.first_listed[LONGEST + 1] = min(number, 256)

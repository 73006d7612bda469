"""Variable-length integers: seven bits a byte, low bits first, the top bit set on all bytes but the last.

Frozen: part of the file format.
"""

from pixfold.errors import DamagedFileError
from pixfold.parts import Buffer

_MAX_BYTES = 10  # frozen
_SHORT = [bytes([value]) for value in range(0x80)]  # free


def varint(*values: int) -> bytes:
    """These numbers, none negative, one after another."""
    if len(values) == 1 and 0 <= values[0] < 0x80:  # As most are.
        return _SHORT[values[0]]
    written = bytearray()
    for value in map(int, values):
        if not 0 <= value < 1 << (7 * _MAX_BYTES):
            raise OverflowError(f"{value} does not fit a varint")
        while value > 0x7F:
            written.append(value & 0x7F | 0x80)
            value >>= 7
        written.append(value)
    return bytes(written)


def signed_varint(value: int) -> bytes:
    """A number of either sign, in the order 0, -1, 1, -2..."""
    return varint(2 * int(value) if value >= 0 else -2 * int(value) - 1)


class ByteReader:
    """Reads fields from untrusted bytes, and never past their end."""

    def __init__(self, data: Buffer, position: int = 0) -> None:
        self.data = memoryview(data)
        self.position = position

    @property
    def remaining(self) -> int:
        """Bytes not yet read."""
        return len(self.data) - self.position

    def take(self, count: int) -> memoryview:
        """The next `count` bytes, not copied."""
        if not 0 <= count <= self.remaining:
            raise DamagedFileError("the data is cut short")
        self.position += count
        return self.data[self.position - count : self.position]

    def varint(self) -> int:
        """The next number."""
        try:
            if (value := self.data[self.position]) < 0x80:  # As most are.
                self.position += 1
                return value
        except IndexError:
            pass
        value = 0
        for shift in range(0, 7 * _MAX_BYTES, 7):
            if self.position >= len(self.data):
                raise DamagedFileError("the data is cut short")
            byte, self.position = self.data[self.position], self.position + 1
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise DamagedFileError("a number is longer than any that pixfold writes")

    def signed_varint(self) -> int:
        """The next number of either sign."""
        value = self.varint()
        return -(value + 1 >> 1) if value & 1 else value >> 1

    def bounded(self, low: int, high: int, what: str) -> int:
        """The next number, which must be from `low` to `high`."""
        value = self.varint()
        if not low <= value <= high:
            raise DamagedFileError(f"{what} is {value}, not from {low} to {high}")
        return value

"""The protocol buffer wire format, as far as ONNX files need it.

Frozen: part of the file format.
"""

from collections.abc import Iterator, Mapping

from pixfold.errors import ModelError

VARINT, BYTES = 0, 2  # frozen
MAX_FIELDS = 1 << 14  # frozen: bounds the work that a file of tiny fields can cause.


def read_varint(data: bytes, position: int) -> tuple[int, int]:
    """Return the int64 at `position` and the position after it."""
    if position < len(data) and data[position] < 0x80:
        return data[position], position + 1
    value = 0
    for index, byte in enumerate(data[position : position + 10]):
        value |= (byte & 0x7F) << (7 * index)
        if byte < 0x80:
            if value >> 64:
                break
            return value - ((value >> 63) << 64), position + index + 1
    raise ModelError("it is cut short or is no ONNX file")


def write_varint(value: int) -> bytes:
    value &= (1 << 64) - 1
    encoded = bytearray()
    while value >= 0x80:
        encoded.append(value & 0x7F | 0x80)
        value >>= 7
    return bytes([*encoded, value])


def write_field(number: int, value: int | bytes) -> bytes:
    if isinstance(value, int):
        return write_varint(number << 3 | VARINT) + write_varint(value)
    return write_varint(number << 3 | BYTES) + write_varint(len(value)) + value


def read_fields(data: bytes) -> Iterator[tuple[int, int | bytes]]:
    position = 0
    while position < len(data):
        key, position = read_varint(data, position)
        value, position = read_varint(data, position)
        if key & 7 == VARINT:
            yield key >> 3, value
        elif key & 7 == BYTES and 0 <= value <= len(data) - position:
            yield key >> 3, data[position : position + value]
            position += value
        else:
            raise ModelError("it is cut short or is no ONNX file")


class Message:
    """One message's fields by name.

    A field outside the schema is an error, and so is a single field given twice: onnxruntime
    must never find a meaning in the file that the proof of exactness did not see.
    """

    def __init__(self, data: bytes, kind: str, schema: Mapping[int, str]) -> None:
        self.kind = kind
        self.fields: dict[str, list[int | bytes]] = {name: [] for name in schema.values()}
        for count, (number, value) in enumerate(read_fields(data)):
            if number not in schema:
                raise ModelError(f"its {kind} has field {number}, which pixfold does not accept")
            if count >= MAX_FIELDS:
                raise ModelError(f"its {kind} has more than {MAX_FIELDS} fields")
            self.fields[schema[number]].append(value)

    def integers(self, name: str) -> list[int]:
        values = [value for value in self.fields[name] if isinstance(value, int)]
        self._require(name, len(values) == len(self.fields[name]))
        return values

    def blobs(self, name: str) -> list[bytes]:
        values = [value for value in self.fields[name] if isinstance(value, bytes)]
        self._require(name, len(values) == len(self.fields[name]))
        return values

    def texts(self, name: str) -> list[str]:
        blobs = self.blobs(name)
        self._require(name, all(blob.isascii() for blob in blobs))
        return [blob.decode() for blob in blobs]

    def integer(self, name: str) -> int:
        self._require(name, len(self.fields[name]) <= 1)
        return next(iter(self.integers(name)), 0)

    def blob(self, name: str) -> bytes:
        self._require(name, len(self.fields[name]) <= 1)
        return next(iter(self.blobs(name)), b"")

    def text(self, name: str) -> str:
        self._require(name, len(self.fields[name]) <= 1)
        return next(iter(self.texts(name)), "")

    def _require(self, name: str, holds: bool) -> None:
        if not holds:
            raise ModelError(f"the {name} of its {self.kind} is malformed")

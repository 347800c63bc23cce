"""Numbers and byte strings one after another, for what is too small to be stored in columns."""

import io

from .content import BadHandoff


def number(value: int) -> bytes:
    """Seven bits to a byte, lowest first, with the top bit set on all but the last."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + number(value >> 7)


def blob(data: bytes) -> bytes:
    return number(len(data)) + data


class FieldReader:
    """Raises `BadHandoff` with the cause `if_short` when a field goes beyond the end."""

    def __init__(self, data: bytes, if_short: str = "damaged: it ends too early") -> None:
        self._stream, self._size, self._if_short = io.BytesIO(data), len(data), if_short

    @property
    def left_bytes(self) -> int:
        return self._size - self._stream.tell()

    def exactly(self, count: int) -> bytes:
        if count > self.left_bytes:
            raise BadHandoff(self._if_short)
        return self._stream.read(count)

    def number(self) -> int:
        value = 0
        for shift in range(0, 64, 7):
            (byte,) = self.exactly(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return value
        raise BadHandoff("damaged: a number does not end")

    def blob(self) -> bytes:
        return self.exactly(self.number())

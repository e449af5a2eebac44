"""The numbers and blocks that headers are made of."""

from gdpc_stream.errors import DamageError


def varints(*numbers: int) -> bytes:
    """Each number seven bits to a byte, lowest first, with the top bit set on all but its last byte."""
    out = bytearray()
    for number in numbers:
        while number > 127:
            out.append(number & 127 | 128)
            number >>= 7
        out.append(number)
    return bytes(out)


def blocks(*contents: bytes) -> bytes:
    """Each behind its length."""
    return b"".join(varints(len(content)) + content for content in contents)


class Cursor:
    """Reads bytes from front to back, and raises DamageError where they end too soon."""

    def __init__(self, data: bytes, position: int = 0) -> None:
        self._data = data
        self.position = position

    def take(self, length: int) -> bytes:
        if length > len(self._data) - self.position:
            raise DamageError("it ends too soon")
        self.position += length
        return self._data[self.position - length : self.position]

    def number(self) -> int:
        if self.position < len(self._data) and (number := self._data[self.position]) < 128:  # as most are
            self.position += 1
            return number
        number = 0
        for count, byte in enumerate(self._data[self.position : self.position + 9]):
            number |= (byte & 127) << 7 * count
            if byte < 128:
                self.position += count + 1
                return number
        raise DamageError("a number in its header has no end")

    def block(self) -> bytes:
        return self.take(self.number())

    def rest(self) -> bytes:
        return self.take(len(self._data) - self.position)

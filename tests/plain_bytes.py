"""What the plain decoders of all formats share: varints, checksums, and the bits of values."""

import math
import struct
from functools import cache

FORMATS = "dfqihbQIHB"  # struct's letter for each dtype


def wrap(number):
    return (number + 2**63) % 2**64 - 2**63


class Bytes:
    def __init__(self, data):
        self.data = data

    def varint(self):
        length = next(i for i, byte in enumerate(self.data) if byte < 128) + 1
        return sum((byte & 127) << 7 * i for i, byte in enumerate(self.take(length)))

    def take(self, length):
        taken, self.data = self.data[:length], self.data[length:]
        return taken

    def block(self):
        return self.take(self.varint())


@cache
def crc_of_byte(value):
    for _ in range(8):
        value = value >> 1 ^ 0x82F63B78 * (value & 1)
    return value


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc = crc >> 8 ^ crc_of_byte((crc ^ byte) & 255)
    return crc ^ 0xFFFFFFFF


def width_of(dtype):
    return 8 * struct.calcsize(FORMATS[dtype])


def limits_of(dtype):
    width = width_of(dtype)
    return (-(2 ** (width - 1)), 2 ** (width - 1) - 1) if FORMATS[dtype].islower() else (0, 2**width - 1)


def from_bits(bits, letter):
    return struct.unpack(f"<{letter}", (bits % 2**64).to_bytes(8, "little")[: struct.calcsize(letter)])[0]


def cast(value, dtype):
    """The bits of the nearest value of the dtype."""
    if dtype > 1:
        low, high = limits_of(dtype)
        high = int(math.nextafter(high + 1, 0)) if width_of(dtype) == 64 else high
        value = 0 if math.isnan(value) else round(min(max(value, low), high))
    elif dtype == 1 and abs(value) >= 2.0**128 - 2.0**103:
        value = math.copysign(math.inf, value)
    return int.from_bytes(struct.pack(f"<{FORMATS[dtype]}", value), "little")


def ldexp(value, exponent):
    try:
        return math.ldexp(value, exponent)
    except OverflowError:
        return math.copysign(math.inf, value)


def inverse_wavelet(numbers):
    numbers = [float(number) for number in numbers]
    for n in [n for i in range(21, -1, -1) if (n := -(-len(numbers) // 2**i)) >= 8]:
        x = [0.0] * n
        x[::2] = [number / 1.139764007654642 for number in numbers[: (n + 1) // 2]]
        x[1::2] = [number * 1.139764007654642 for number in numbers[(n + 1) // 2 : n]]
        for step, w in enumerate((-0.443506852043971, -0.882911075530934, 0.052980118572961, 1.586134342059924)):
            for i in range(step % 2, n, 2):
                x[i] += w * (x[abs(i - 1)] + x[i + 1 if i + 1 < n else n - 2])
        numbers[:n] = x
    return numbers


def power_of_two(y):
    y = 0.0 if math.isnan(y) else min(max(y, -1100.0), 1100.0)
    r, a = (y - round(y)) * 0.6931471805599453, 0.0
    for i in range(13, -1, -1):
        a = a * r + 1 / math.factorial(i)
    return ldexp(a, round(y))

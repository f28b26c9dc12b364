"""Floating-point formats: arrays of bit patterns to float64, and back.

Encoding rounds to the nearest value, ties to even. It raises ValueError for a value that is too
great, or so small that it would become zero.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tapesim.words.bits import Array, unsigned_type


def _refuse(values: Array, unfit: Array, width: int) -> None:
    if unfit.any():
        raise ValueError(f"{values[unfit][0]} does not fit in a {width}-bit float")


@dataclass(frozen=True)
class SignMagnitudeFloat:
    """A sign, an exponent and a fraction, worth ±0.fraction * radix ** (exponent - bias)."""

    exponent_bits: int
    fraction_bits: int
    bias: int
    radix: int = 2  # a power of two

    @property
    def width(self) -> int:
        return 1 + self.exponent_bits + self.fraction_bits

    @property
    def _digit_bits(self) -> int:
        return self.radix.bit_length() - 1

    def decode(self, patterns: ArrayLike) -> Array:
        """A fraction of over 53 bits is rounded; a value beyond float64 becomes infinite."""
        words = np.asarray(patterns).astype(unsigned_type(self.width), copy=False)
        heads, fractions = words >> self.fraction_bits, words & (1 << self.fraction_bits) - 1
        values = np.asarray(self._units().take(heads.astype(np.intp), mode="clip"))
        with np.errstate(over="ignore", under="ignore"):
            values *= fractions
        if (extreme := np.isnan(values)).any():
            values[extreme] = self._values(heads[extreme], fractions[extreme])
        return values

    def _values(self, heads: Array, fractions: Array) -> Array:
        exponent = (heads & (1 << self.exponent_bits) - 1).astype(np.int32)
        power = (exponent - self.bias) * self._digit_bits - self.fraction_bits
        with np.errstate(over="ignore", under="ignore"):
            size = np.ldexp(fractions.astype(np.float64), power)
        return np.where(heads >> self.exponent_bits, -size, size)

    @lru_cache(16)  # noqa: B019 (a format is a small value, and equal ones share a table)
    def _units(self) -> Array:
        """A fraction's last bit, for each sign and exponent; NaN where float64 cannot hold it."""
        heads = np.arange(2 << self.exponent_bits)
        units = self._values(heads, np.ones_like(heads))
        return np.where(np.isfinite(units) & (units != 0), units, np.nan)

    def encode(self, values: ArrayLike) -> Array:
        """Normalised wherever the exponent allows. Zero has an exponent field of zero."""
        values = np.asarray(values, np.float64)
        _refuse(values, ~np.isfinite(values), self.width)
        size, digit = np.abs(values), self._digit_bits
        exponent = np.maximum(-(-np.frexp(size)[1] // digit), -self.bias)
        fraction = np.rint(np.ldexp(size, self.fraction_bits - exponent * digit))
        carried = fraction == 2.0**self.fraction_bits
        fraction = np.where(carried, fraction / self.radix, fraction)
        field = np.where(size == 0, 0, exponent + carried + self.bias)
        lost = (fraction == 0) & (size != 0)
        _refuse(values, lost | (field >= 1 << self.exponent_bits), self.width)
        kind = unsigned_type(self.width)
        head = np.signbit(values).astype(kind) << self.exponent_bits | field.astype(kind)
        patterns: Array = head << self.fraction_bits | fraction.astype(kind)
        return patterns


class CdcFloat:
    """The 60-bit float of the CDC 6000 and Cyber machines: an integer times a power of two.

    A negative number is the complement of the whole word. Indefinite is NaN. The greatest values,
    from 1.8e308 to 1.3e322, are beyond float64 and become infinite.
    """

    width = 60
    _ONES = np.uint64((1 << 60) - 1)
    _INDEFINITE, _INFINITE = 0o1777, 0o3777

    def decode(self, patterns: ArrayLike) -> Array:
        words = np.asarray(patterns).astype(np.uint64, copy=False)
        negative = words >> 59 != 0
        words = np.where(negative, words ^ self._ONES, words)
        field = (words >> 48).astype(np.int32)
        power = field - 0o2000 + (field < 0o2000)  # the exponent too is in one's complement
        with np.errstate(over="ignore", under="ignore"):
            size = np.ldexp((words & (1 << 48) - 1).astype(np.float64), power)
        size = np.select(
            [field == self._INFINITE, field == self._INDEFINITE], [np.inf, np.nan], size
        )
        return np.where(negative, -size, size)

    def encode(self, values: ArrayLike) -> Array:
        values = np.asarray(values, np.float64)
        size = np.where(np.isfinite(values), np.abs(values), 0.0)
        power = np.maximum(np.frexp(size)[1] - 48, -0o1777)
        coefficient = np.rint(np.ldexp(size, -power))
        _refuse(values, (coefficient == 0) & (size != 0), self.width)
        carried = coefficient == 2.0**48
        coefficient, power = np.where(carried, 2.0**47, coefficient), power + carried
        field = np.select(
            [np.isinf(values), np.isnan(values), size == 0],
            [self._INFINITE, self._INDEFINITE, 0],
            power + 0o2000 - (power < 0),
        )
        words: Array = field.astype(np.uint64) << 48 | coefficient.astype(np.uint64)
        return np.where(np.signbit(values), words ^ self._ONES, words)


FloatFormat = SignMagnitudeFloat | CdcFloat

IBM32 = SignMagnitudeFloat(exponent_bits=7, fraction_bits=24, bias=64, radix=16)
IBM64 = SignMagnitudeFloat(exponent_bits=7, fraction_bits=56, bias=64, radix=16)
IBM36 = SignMagnitudeFloat(exponent_bits=8, fraction_bits=27, bias=128)  # the 704 and 7090
CDC60 = CdcFloat()

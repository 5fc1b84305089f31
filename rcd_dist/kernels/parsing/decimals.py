"""The float nearest to a decimal number, by the method of Eisel and Lemire."""

import math
from typing import Any

import numpy as np

from rcd_dist.kernels.runtime.arrays import ONE, ZERO, signed, unsigned
from rcd_dist.kernels.runtime.intrinsics import bits_float, high_product, leading_zeros
from rcd_dist.kernels.runtime.jit import inline

_LEAST_POWER, _MOST_POWER = -342, 308
_FRACTION_BITS = unsigned(52)
_SPARE_BITS = unsigned(9)  # of 63, beyond the 53 that are kept and the one that rounds them
_SPARE_MASK = (ONE << _SPARE_BITS) - ONE
_TOP = unsigned(63)


def _leading_bits_of_five(power: int) -> tuple[int, int]:
    """The first 128 bits of 5**power. The short reciprocals are rounded up, and all else down."""
    value: int = 5**power if power >= 0 else 2**1024 // 5**-power
    bits = (value << 128 >> value.bit_length()) + (-27 <= power < 0)
    return divmod(bits, 2**64)


_FIVES = np.array([_leading_bits_of_five(q) for q in range(_LEAST_POWER, _MOST_POWER + 1)], np.uint64)


@inline
def nearest_float(digits: Any, power: int) -> float:
    """digits * 10**power for unsigned digits, or NaN if that is beyond the normal floats."""
    if digits == ZERO or power == 0:
        return float(digits)
    if power < _LEAST_POWER or power > _MOST_POWER:
        return math.nan
    shift, row = leading_zeros(digits), unsigned(power - _LEAST_POWER)
    scaled = digits << shift
    high, low = high_product(scaled, _FIVES[row, 0]), scaled * _FIVES[row, 0]
    if high & _SPARE_MASK == _SPARE_MASK:  # A carry from further down would reach the bits that count.
        carry = high_product(scaled, _FIVES[row, 1])
        low += carry
        high += unsigned(low < carry)
    dropped = (high >> _TOP) + _SPARE_BITS
    fraction = high >> dropped
    # 217706 / 2**16 is log2(10).
    exponent = ((217706 * power) >> 16) + 1086 + signed(high >> _TOP) - signed(shift)
    if low <= ONE and -4 <= power <= 23 and fraction & unsigned(3) == ONE and fraction << dropped == high:
        fraction -= ONE  # A tie goes to the even neighbour.
    if exponent < 1 or exponent > 2045:
        return math.nan
    # The leading 1 is added into the exponent, as is a rounding that overflows.
    nearest: float = bits_float((unsigned(exponent - 1) << _FRACTION_BITS) + ((fraction + ONE) >> ONE))
    return nearest

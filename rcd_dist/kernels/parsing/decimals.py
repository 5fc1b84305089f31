"""Converting a decimal number to the nearest float, by the algorithm of Eisel and Lemire.

Since 10**q = 5**q * 2**q, it multiplies the digits by a tabulated 128-bit approximation of 5**q, and moves
the power of two into the exponent.
"""

import math
from typing import Any

import numpy as np

from rcd_dist.kernels.runtime.arrays import ONE, ZERO, signed, unsigned
from rcd_dist.kernels.runtime.intrinsics import bits_float, high_product, leading_zeros
from rcd_dist.kernels.runtime.jit import inline

_MIN_POWER, _MAX_POWER = -342, 308
_FRACTION_BITS = unsigned(52)
# A product's upper word has at least 63 bits: 53 are kept, one decides the rounding, and 9 are spare.
_SPARE_BITS = unsigned(9)
_SPARE_MASK = (ONE << _SPARE_BITS) - ONE
_TOP_BIT = unsigned(63)


def _leading_bits_of_five(power: int) -> tuple[int, int]:
    """Return the leading 128 bits of 5**power, as the high and the low 64-bit word.

    They are rounded up for powers from -27 to -1, and down otherwise, as the algorithm requires.
    """
    value: int = 5**power if power >= 0 else 2**1024 // 5**-power
    bits = (value << 128 >> value.bit_length()) + (-27 <= power < 0)
    return divmod(bits, 2**64)


_POWERS_OF_FIVE = np.array([_leading_bits_of_five(q) for q in range(_MIN_POWER, _MAX_POWER + 1)], np.uint64)


@inline
def nearest_float(digits: Any, power: int) -> float:
    """Return digits * 10**power, or NaN if it is outside the range of normal floats. `digits` is a uint64."""
    if digits == ZERO or power == 0:
        return float(digits)
    if power < _MIN_POWER or power > _MAX_POWER:
        return math.nan
    shift, row = leading_zeros(digits), unsigned(power - _MIN_POWER)
    scaled = digits << shift
    high, low = high_product(scaled, _POWERS_OF_FIVE[row, 0]), scaled * _POWERS_OF_FIVE[row, 0]
    # If all spare bits are set, a carry from the table's low word could change the bits that are kept.
    if high & _SPARE_MASK == _SPARE_MASK:
        carry = high_product(scaled, _POWERS_OF_FIVE[row, 1])
        low += carry
        high += unsigned(low < carry)
    dropped = (high >> _TOP_BIT) + _SPARE_BITS
    fraction = high >> dropped
    # 217706 / 2**16 approximates log2(10). 1086 is the exponent bias, 1023, plus 63.
    exponent = ((217706 * power) >> 16) + 1086 + signed(high >> _TOP_BIT) - signed(shift)
    if low <= ONE and -4 <= power <= 23 and fraction & unsigned(3) == ONE and fraction << dropped == high:
        fraction -= ONE  # The number is exactly halfway between two floats: round to even.
    if exponent < 1 or exponent > 2045:
        return math.nan
    # The significand's leading 1 carries into the exponent field, hence exponent - 1. If rounding up
    # overflows the significand, that carries into the exponent too.
    nearest: float = bits_float((unsigned(exponent - 1) << _FRACTION_BITS) + ((fraction + ONE) >> ONE))
    return nearest

"""Fast parsers for lines of numbers.

They give up at anything unusual, and leave it to slower Python code to find the cause. Throughout, `at` is a
position in `text`, and `separator`, `point` (the decimal mark) and `comment` are byte values.
"""

import math
from typing import Any

import numpy as np

from rcd_dist.kernels.parsing.decimals import nearest_float
from rcd_dist.kernels.runtime.arrays import (
    BYTES,
    INTEGER,
    OFFSETS,
    ONE,
    TABLE,
    VECTOR,
    ZERO,
    Bytes,
    Offsets,
    Vector,
    signed,
    unsigned,
)
from rcd_dist.kernels.runtime.intrinsics import eight_bytes, trailing_zeros
from rcd_dist.kernels.runtime.jit import inline, kernel

_TAB, _LF, _CR, _SPACE, _PLUS, _MINUS, _DIGIT_ZERO, _D, _E = b"\t\n\r +-0de"
_COLON, _HASH, _Q, _I = b":#qi"
_LOWER_CASE = 0x20
_EIGHT, _TEN = unsigned(8), unsigned(10)
_MAX_DIGITS = unsigned(19)  # Any 19 digits fit in 64 bits.
_MAX_ID_DIGITS = unsigned(15)  # Any 15 digits are exact in a float.
_MAX_EXPONENT_DIGITS = unsigned(5)
_EACH_BYTE = 0x0101010101010101
_DIGIT_ZEROS, _TO_TOP_BIT, _TOP_BITS = (unsigned(byte * _EACH_BYTE) for byte in (0x30, 0x76, 0x80))
_POWERS_OF_TEN = 10 ** np.arange(9, dtype=np.uint64)
_PAIRS, _FOURS = unsigned(0x00FF00FF00FF00FF), unsigned(0x0000FFFF0000FFFF)


@inline
def _digit(text: Bytes, at: Any) -> Any:
    """Return the value of the digit at `at`, or a number of 10 or more if that byte is not a digit."""
    return unsigned(text[at]) - unsigned(_DIGIT_ZERO)


@inline
def _append_digits(text: Bytes, at: Any, digits: Any) -> tuple[Any, Any]:
    """Append the run of digits at `at` to the integer `digits`. Return it and the position after the run.

    This converts up to eight bytes at once within a 64-bit word. It avoids a branch for each digit, which the
    processor would often mispredict.
    """
    while at + _EIGHT <= unsigned(text.size):
        word = eight_bytes(text, at) ^ _DIGIT_ZEROS
        # Adding 0x76 sets the top bit of a byte above 9, so this counts the digits before the first other
        # byte.
        count = trailing_zeros(((word + _TO_TOP_BIT) | word) & _TOP_BITS) >> unsigned(3)
        # Shift out the bytes after the digits in two halves, since one shift by 64 bits is undefined.
        half = unsigned(4) * (_EIGHT - count)
        word = word << half << half
        # Combine the digits into numbers of two, then four, then eight digits.
        word = (word * _TEN + (word >> _EIGHT)) & _PAIRS
        word = (word * unsigned(100) + (word >> unsigned(16))) & _FOURS
        word = (word * unsigned(10**4) + (word >> unsigned(32))) & unsigned(2**32 - 1)
        digits, at = digits * _POWERS_OF_TEN[count] + word, at + count
        if count < _EIGHT:
            return digits, at
    return _append_few_digits(text, at, digits)


@inline
def _append_few_digits(text: Bytes, at: Any, digits: Any) -> tuple[Any, Any]:
    """Do the same as `_append_digits` one byte at a time, which suits short runs."""
    while _digit(text, at) < _TEN:
        digits, at = _TEN * digits + _digit(text, at), at + ONE
    return digits, at


@inline
def _long_number(text: Bytes, start: Any, stop: Any, power: int) -> float:
    """Convert a number of over 19 digits from its first 19. Return NaN if the rest could change it."""
    digits, is_truncated = ZERO, False
    for at in range(start, stop):
        if _digit(text, at) < _TEN and digits < unsigned(10**18):
            digits = _TEN * digits + _digit(text, at)
        elif _digit(text, at) < _TEN:
            power, is_truncated = power + 1, is_truncated or _digit(text, at) > ZERO
    value = nearest_float(digits, power)
    return math.nan if is_truncated and value != nearest_float(digits + ONE, power) else value


@inline
def _number(text: Bytes, at: Any, point: int) -> tuple[float, Any]:
    """Parse the number at `at`. Return its value, or NaN on failure, and the position after it."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    start = at + unsigned((text[at] == _MINUS) | (text[at] == _PLUS))
    digits, at = _append_few_digits(text, start, ZERO)
    count, power = at - start, 0
    if text[at] == point:
        digits, stop = _append_digits(text, at + ONE, digits)
        count, power, at = stop - start - ONE, signed(at + ONE - stop), stop
    stop, letter = at, text[at] | _LOWER_CASE
    if (letter == _E) | (letter == _D):
        mark = text[at + ONE]
        first = at + ONE + unsigned((mark == _MINUS) | (mark == _PLUS))
        exponent, at = _append_few_digits(text, first, ZERO)
        if at == first or at - first > _MAX_EXPONENT_DIGITS:
            return math.nan, at
        power += -signed(exponent) if mark == _MINUS else signed(exponent)
    if count > _MAX_DIGITS:
        return sign * _long_number(text, start, stop, power), at
    return sign * nearest_float(digits, power) if count else math.nan, at


@inline
def _skip_separators(text: Bytes, at: Any, separator: int) -> Any:
    """Return the first position from `at` on that holds no space, tab or `separator`."""
    while (text[at] == _SPACE) | (text[at] == _TAB) | (text[at] == separator):
        at += ONE
    return at


@inline
def _is_line_end(byte: int) -> bool:
    return (byte == _LF) | (byte == _CR)


@inline
def _next_line(text: Bytes, at: Any) -> Any:
    while not _is_line_end(text[at]):
        at += ONE
    is_crlf = text[at] == _CR and at + ONE < unsigned(text.size) and text[at + ONE] == _LF
    return at + ONE + unsigned(is_crlf)


@kernel(BYTES, TABLE, INTEGER, INTEGER, INTEGER, INTEGER)
def parse_lines(
    text: Bytes, table: Vector, ids: int, separator: int, point: int, comment: int
) -> tuple[int, int]:
    """Parse lines that all have the same count of numbers into table[column, row].

    Return the numbers of rows and of lines read, or (-1, 0) on giving up. Blank lines and comments are
    skipped. `text` must end with a line end, which stops every scan. The first `ids` columns must be plain
    digits with no leading 0. If only white space separates the columns, `separator` is the space.
    """
    at, rows, lines = ZERO, 0, 0
    while at < unsigned(text.size):
        first = _skip_separators(text, at, separator)
        if text[first] == comment or _is_line_end(text[first]):
            at = first
        else:
            if rows == table.shape[1]:
                return -1, 0
            at = _skip_separators(text, at, _SPACE)
            for column in range(table.shape[0]):
                start = at
                digits, at = _append_digits(text, start, ZERO)
                value = float(signed(digits))
                is_plain = at - start - ONE < _MAX_ID_DIGITS and (text[at] <= _SPACE or text[at] == separator)
                if column < ids and (not is_plain or (text[start] == _DIGIT_ZERO and at > start + ONE)):
                    return -1, 0
                if not is_plain:
                    value, at = _number(text, start, point)
                table[unsigned(column), unsigned(rows)], end = value, at
                at = _skip_separators(text, at, _SPACE)
                if text[at] == separator:
                    at = _skip_separators(text, at + ONE, _SPACE)
                if math.isnan(value) or (at == end and not _is_line_end(text[at])):
                    return -1, 0
            at, rows = _skip_separators(text, at, separator), rows + 1
            if not _is_line_end(text[at]) and text[at] != comment:
                return -1, 0
        at, lines = _next_line(text, at), lines + 1
    return rows, lines


@kernel(BYTES, VECTOR, OFFSETS, INTEGER, INTEGER)
def parse_ragged_lines(text: Bytes, numbers: Vector, ends: Offsets, separator: int, point: int) -> int:
    """Parse lines with any count of numbers into `numbers`. Return the count of lines, or -1 on giving up.

    `ends[k]` is set to the count of numbers up to the end of line k. `text` must end with a line end.
    """
    at, count, lines = ZERO, ZERO, 0
    while at < unsigned(text.size):
        at = _skip_separators(text, at, separator)
        while not _is_line_end(text[at]):
            value, end = _number(text, at, point)
            at = _skip_separators(text, end, separator)
            if not math.isfinite(value) or (at == end and not _is_line_end(text[at])):
                return -1
            numbers[count], count = value, count + ONE
        ends[unsigned(lines)] = count
        at, lines = _next_line(text, at), lines + 1
    return lines


@kernel(BYTES, VECTOR, VECTOR, OFFSETS, INTEGER)
def parse_libsvm(text: Bytes, indices: Vector, values: Vector, ends: Offsets, point: int) -> int:
    """Parse LIBSVM lines, "label index:value ...". Return the count of rows, or -1 on giving up.

    A row's label is stored as an entry with the index -1, and "qid:" entries are skipped. `ends[k]` is set to
    the count of entries up to the end of row k. `text` must end with a line end.
    """
    at, count, rows = ZERO, ZERO, 0
    while at < unsigned(text.size):
        at, first = _skip_separators(text, at, _SPACE), count
        while not _is_line_end(text[at]) and text[at] != _HASH:
            index, is_query = -1.0, False
            if count > first:
                digits, end = _append_few_digits(text, at, ZERO)
                is_query = text[at] == _Q and text[at + ONE] == _I and text[at + unsigned(2)] == _D
                end = at + unsigned(3) if is_query else end
                if end - at - ONE >= _MAX_ID_DIGITS or text[end] != _COLON:
                    return -1
                index, at = float(signed(digits)), end + ONE
            value, end = _number(text, at, point)
            at = _skip_separators(text, end, _SPACE)
            if not math.isfinite(value) or (at == end and not _is_line_end(text[at])):
                return -1
            if not is_query:
                indices[count], values[count], count = index, value, count + ONE
        if count > first:
            ends[unsigned(rows)], rows = count, rows + 1
        at = _next_line(text, at)
    return rows

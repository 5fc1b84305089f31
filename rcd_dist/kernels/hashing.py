"""Stateless random bits."""

from rcd_dist.kernels.arrays import unsigned
from rcd_dist.kernels.jit import inline


@inline
def mix(bits: int) -> int:
    """SplitMix64's finaliser: a bijection of 64-bit words in which every bit affects every other."""
    word = unsigned(bits)
    word = (word ^ (word >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    mixed: int = word ^ (word >> unsigned(31))
    return mixed


@inline
def pack(high: int, low: int) -> int:
    """Two 32-bit indices as one word."""
    word: int = (unsigned(high) << unsigned(32)) | unsigned(low)
    return word


@inline
def uniform(word: int, key: int) -> float:
    """A value in (0, 1)."""
    value: float = ((mix(mix(word) + key) >> unsigned(12)) + 0.5) * 2.0**-52
    return value

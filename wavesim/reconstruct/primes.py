"""Prime numbers, which Golomb rulers and mutually unbiased bases are built on."""

import math


def is_prime(number: int) -> bool:
    """By trial division."""
    return number >= 2 and all(number % divisor for divisor in range(2, math.isqrt(number) + 1))

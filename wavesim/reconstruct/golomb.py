"""Golomb rulers: marks of which no two pairs are the same distance apart.

For an odd prime p, the marks x_i = 2pi + (i² mod p), with i from 0 to p − 1, are one (Erdős and Turán, 1941).
"""

import itertools

from wavesim.errors import ReconstructionError, shown
from wavesim.reconstruct.primes import is_prime

MOST_MARKS = 10_000
"""Far more than any camera could resolve. It bounds the search for a prime."""

_SHORTEST = (
    (0,),
    (0, 1),
    (0, 1, 3),
    (0, 1, 4, 6),
    (0, 1, 4, 9, 11),
    (0, 1, 4, 10, 12, 17),
    (0, 1, 4, 10, 18, 23, 25),
    (0, 1, 4, 9, 15, 22, 32, 34),
    (0, 1, 5, 12, 25, 27, 35, 41, 44),
    (0, 1, 6, 10, 23, 26, 34, 41, 53, 55),
)


def golomb_ruler(marks: int, erdos_turan: bool = False) -> list[int]:
    """The places of a ruler's marks, as whole numbers from 0: the shortest ruler for up to ten marks.

    Past that it is Erdős and Turán's x_i = 2pi + (i² mod p), where p is the first odd prime that is not below `marks`.

    Args:
        marks: How many, from 1 to 10,000.
        erdos_turan: Whether to give Erdős and Turán's ruler for ten marks or fewer too. Default: False.
    """
    if not isinstance(marks, int) or not 1 <= marks <= MOST_MARKS:
        raise ReconstructionError(
            f"a ruler cannot have {shown(marks)} marks. Give a whole number from 1 to {MOST_MARKS:,}."
        )
    if marks <= len(_SHORTEST) and not erdos_turan:
        return list(_SHORTEST[marks - 1])
    prime = next(n for n in itertools.count(max(marks, 3)) if is_prime(n))
    return [2 * prime * i + i * i % prime for i in range(marks)]

"""Golomb rulers: marks of which no two pairs are the same distance apart."""

import itertools

from wavesim.errors import ReconstructionError, shown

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
    """The shortest ruler for up to ten marks. Past that, or if asked, Erdős and Turán's x_i = 2pi + (i² mod p).

    p is the first odd prime that is not below `marks`.
    """
    if not isinstance(marks, int) or not 1 <= marks <= 10_000:
        raise ReconstructionError(f"a ruler cannot have {shown(marks)} marks. Give a whole number from 1 to 10,000.")
    if marks <= len(_SHORTEST) and not erdos_turan:
        return list(_SHORTEST[marks - 1])
    prime = next(n for n in itertools.count(max(marks, 3)) if all(n % m for m in range(2, int(n**0.5) + 1)))
    return [2 * prime * i + i * i % prime for i in range(marks)]

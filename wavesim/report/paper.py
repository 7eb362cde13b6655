"""A prediction beside a paper's figures, in words."""

from typing import Any

_ALIKE = 0.2
"""Losses that differ by this share are called alike. It is a choice of words, not a test."""


def verdict(paper: dict[str, Any]) -> str:
    """How much of the paper's loss the bench explains; "" if there is nothing to compare."""
    share = None if paper["error"] else paper["explained"][paper["ranked_by"]]
    loss = f"loss of {paper['ranked_by'].replace('_', ' ')}"
    if share is None:
        return ""
    if share < 1 - _ALIKE:
        return f"These parts give {share:.1%} of the paper's {loss}. The rest is unexplained."
    if share > 1 + _ALIKE:
        return f"These parts give {share:.1f} times the paper's {loss}, so some are worse than its own were."
    return f"These parts give about the paper's {loss}. With assumed values, that does not show that they caused it."


def values_by_part(paper: dict[str, Any]) -> dict[str, tuple[list[str], list[str]]]:
    """For each part, its assumed values and those that the paper states."""
    parts: dict[str, tuple[list[str], list[str]]] = {}
    for row in paper["values"]:
        assumed, stated = parts.setdefault(row["part"], ([], []))
        (assumed if row["assumed"] else stated).append(f"{row['field']} = {row['value']}")
    return parts

"""The rows of a budget's summary in words, for the terminal, the report and the JSON alike."""

import math
from collections.abc import Sequence
from typing import Any

from wavesim import units

_IN_DEGREES = 2e-3  # rad, about 0.1°: smaller limits are given in mrad, arcsec or µrad, which read better
_DIGITS = 2
_SIGNS = {0: "±", 1: "0 to +", -1: "0 to −"}
_REMARKS = {"share": "", "together": " suffices, with the others", "failure": "; runs fail beyond"}


def limit_text(row: dict[str, Any]) -> str:
    """A row's limit as it would be written on an order, or that none was found."""
    if row["limit"] is None:
        return f"no limit found (tried {_offsets(row, row['searched'])})"
    if row["limit"] == 0:
        return "no offset tried was small enough"
    return _offsets(row, row["limit"]) + _REMARKS[row["limit_set_by"]]


def unfelt_notes(rows: Sequence[dict[str, Any]]) -> list[str]:
    """A sentence for each idealization that hides what some of the fields would cost."""
    fields: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        for one in row["unfelt"]:
            fields.setdefault((one["what"], one["remedy"]), []).append(row["field"])
    notes = []
    for (what, remedy), addresses in fields.items():
        note = f"{', '.join(addresses)}: an ideal model cannot feel this as a real part would ({what})."
        notes.append(f"{note} To make it real, {remedy}." if remedy else note)
    return notes


def _offsets(row: dict[str, Any], size: float) -> str:
    """A pure number has no unit to show its scale, so the value that it is counted from stands beside it."""
    text = _with_unit(size, row["dimension"])
    text = f"{text} rms" if row["kind"] == "jitter" else _SIGNS[row["side"]] + text
    if row["dimension"] not in (None, "number"):
        return text
    worst = row["value"] + size
    if row["field"].lower().endswith("extinction") and row["side"] >= 0 and worst < 1:
        return f"{text} ({float(f'{1 / worst:.{_DIGITS}g}'):,.10g}:1)"
    return f"{text} from {row['value']:.6g}"


def _with_unit(size: float, dimension: str | None) -> str:
    if dimension == "angle" and size > _IN_DEGREES:
        return units.pretty(math.degrees(size), "number", _DIGITS) + "°"
    return units.pretty(size, dimension or "number", _DIGITS)

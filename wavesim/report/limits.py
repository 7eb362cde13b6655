"""The rows of a budget's summary in words, for the terminal, the report and the JSON alike."""

import math
import re
from collections.abc import Sequence
from typing import Any

from wavesim import units
from wavesim.parts.addresses import is_extinction

_IN_DEGREES = 2e-3  # rad, about 0.1°: smaller limits are given in mrad, arcsec or µrad, which read better
_DIGITS = 3
_READS_WELL = (0.01, 1000)  # an angle keeps the unit that it was given in while its number is in this range
_WRITTEN = {"deg": "°", "°": "°", "urad": " µrad"}
_REMARKS = {"share": "", "together": " suffices, with the others", "failure": "; runs fail beyond"}


def limit_text(row: dict[str, Any]) -> str:
    """A row's limit as it would be written on an order, or that none was found."""
    if row["limit"] is None:
        return f"no limit found (tried {_offsets(row)})"
    if row["limit"] == 0:
        return "no offset tried was small enough"
    return _offsets(row) + _REMARKS[row["limit_set_by"]]


def completed(row: dict[str, Any]) -> dict[str, Any]:
    """A row with all that a report reads. One of the first release has only its `limit` and `side`."""
    if row.get("hold_to"):
        return row
    text = "no limit found"
    if (size := row["limit"]) is not None:
        offsets = [-size * (row["side"] <= 0), size * (row["side"] >= 0)]
        text = _offsets({"value": None} | row | {"offsets": offsets})
    return {"unfelt": [], "share": None} | row | {"hold_to": text}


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


def _offsets(row: dict[str, Any]) -> str:
    """A pure number has no unit to show its scale, so the value that it is counted from stands beside it."""
    least, most = row["offsets"]
    down, up = _with_unit(-least, row), _with_unit(most, row)
    if row["kind"] == "jitter":
        text = f"{up} rms"
    elif not least or not most:
        text = f"0 to +{up}" if most else f"0 to −{down}"
    else:
        text = f"±{up}" if down == up else f"−{down} to +{up}"
    if row["dimension"] not in (None, "number") or row["value"] is None:
        return text
    worst = row["value"] + most
    if is_extinction(row["field"]) and most:
        return f"{text} ({float(f'{1 / worst:.{_DIGITS}g}'):,.10g}:1)"
    return f"{text} from {row['value']:.6g}"


def _with_unit(size: float, row: dict[str, Any]) -> str:
    if row["dimension"] != "angle":
        return units.pretty(size, row["dimension"] or "number", _DIGITS)
    if given := re.search(r"deg|°|waves?|[muµμ]rad|arcsec|arcmin", str(row["given"])):
        number = size / units.parse(f"1 {given[0]}", "angle")
        if _READS_WELL[0] <= number < _READS_WELL[1]:
            return units.pretty(number, "number", _DIGITS) + _WRITTEN.get(given[0], f" {given[0]}")
    if size > _IN_DEGREES:
        return units.pretty(math.degrees(size), "number", _DIGITS) + "°"
    return units.pretty(size, "angle", _DIGITS)

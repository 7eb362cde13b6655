"""FITS, by astropy. A count is BZERO + BSCALE × the stored value, and the first row is at the bottom."""

from pathlib import Path
from typing import Any

from wavesim.files.formats.common import Frames, as_stack, choose_array, damaged, real_numbers


def read_fits(path: Path, key: str | None) -> Frames:
    """The image that `key` gives by its extension's name or number, or the only one."""
    from astropy.io import fits

    # Given a name, astropy would fetch one that looks like an address.
    with path.open("rb") as file, fits.open(file, memmap=False) as units:
        names = _names(units)
        last = units[-1].fileinfo()
        file.seek(last["datLoc"] + last["datSpan"])
        if file.read(8) == b"XTENSION":  # astropy passes over an extension that it cannot parse
            raise damaged(f"the header of extension {len(names)} is not whole")
        images = {name: unit for name, unit in zip(names, units, strict=True) if unit.is_image}
        if key is not None and key.isdecimal() and int(key) < len(names):
            key = names[int(key)]
        image = images[choose_array({name: unit.shape for name, unit in images.items()}, key)]
        if not isinstance(image, fits.CompImageHDU):
            _check_whole(image, path.stat().st_size)
        values = as_stack(real_numbers(image.data))
        # Programs for cameras that read out from the top say so by this keyword, which is not in the standard.
        row_order = image.header.get("ROWORDER", units[0].header.get("ROWORDER", ""))
    return Frames(values, top_first=str(row_order).strip().upper() == "TOP-DOWN")


def _names(units: Any) -> list[str]:
    """Each unit's EXTNAME, or its number where that is missing or not its own."""
    names = [unit.name for unit in units]
    return [name if name and names.count(name) == 1 else str(number) for number, name in enumerate(names)]


def _check_whole(image: Any, file_size: int) -> None:
    missing = image.fileinfo()["datLoc"] + image.size - file_size
    if missing > 0:
        raise damaged(f"its image lacks {missing} bytes")
    if image.verify_datasum() == 0:  # 2 where the file has no checksum
        raise damaged("its image does not match its checksum, DATASUM")

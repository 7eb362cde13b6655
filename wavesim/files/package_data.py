"""Where the built-in scenes and the catalogue are kept."""

from pathlib import Path


def data_folder(name: str) -> Path:
    """The built-in `scenes` or `elements`: inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).parent.parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name

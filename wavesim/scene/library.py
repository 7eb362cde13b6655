"""The built-in scenes."""

from pathlib import Path

from wavesim.errors import SceneError, suggest
from wavesim.files.package_data import data_folder
from wavesim.files.text import read_toml
from wavesim.schema.model import plain


def built_in() -> dict[str, Path]:
    """The file of each built-in scene, by name."""
    return {path.stem: path for path in sorted(data_folder("scenes").glob("*.toml"))}


def scenes() -> dict[str, str]:
    """The title of each built-in scene, by name. `ws.load(name)` gives its bench."""
    return {name: read_toml(path).get("title", "") for name, path in built_in().items()}


def locate(scene: str | Path) -> Path:
    """The file of a built-in name, or a path."""
    path, known = Path(scene), built_in()
    if isinstance(scene, str) and plain(scene) in known:
        return known[plain(scene)]
    if path.exists() or path.suffix or len(path.parts) > 1:
        return path
    beside = [file.name for file in Path().glob("*.toml")]
    raise SceneError(f"'{scene}' is neither a built-in scene nor a file. {suggest(str(scene), [*known, *beside])}")

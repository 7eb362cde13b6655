"""The fields to clear for runs that need only the noiseless state."""

from wavesim.parts.detectors import Camera
from wavesim.scene.scene import Scene


def noise_addresses(scene: Scene) -> list[str]:
    """Those of its sensors and counters."""
    noise = [f"{name}.sensor" for name, part in scene.parts.items() if isinstance(part, Camera) and part.sensor]
    noise += [f"{name}.counting" for name, part in scene.parts.items() if getattr(part, "counting", None)]
    return noise + [f"analysis.{key}" for key in ("counting", "herald_counts") if getattr(scene.analysis, key, None)]


def without_second_estimate(scene: Scene) -> Scene:
    """Without the slow estimate that some analyses add from the bench's own operators."""
    return scene.set({"analysis.with_operators": False}) if getattr(scene.analysis, "with_operators", False) else scene

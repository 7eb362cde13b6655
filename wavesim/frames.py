"""`read_frames` is public under this name too. It is written in `wavesim.files.frames`."""

from wavesim.files.frames import read_frames

__all__ = ["read_frames"]

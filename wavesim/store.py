"""`load_result` is public under this name too. It is written in `wavesim.result`."""

from wavesim.result import load_result

__all__ = ["load_result"]

"""The sum over the points of a source that is not spatially coherent. Start at `wavesim.detect.source_points`."""

"""A slow, plain solver of diffraction, which shares no code with wavesim. Start at `solver.py`."""

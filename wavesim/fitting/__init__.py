"""Fitting a bench to what its detectors recorded, and finding the part that is out. Start at `fit.py`."""

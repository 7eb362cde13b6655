"""Seeded trials of `fit` and `diagnose`: faults are planted, and must be found from noisy frames alone."""

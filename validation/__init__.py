"""Checks of wavesim against closed forms and other libraries. `python -m validation` runs them all."""

"""Closed forms that wavesim is checked against. They import nothing from it."""

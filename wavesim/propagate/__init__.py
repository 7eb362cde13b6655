"""Carry each path's profile to a detector: in closed form where there is one, and on grids where there is not."""

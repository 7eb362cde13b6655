"""Carry each path's profile to a detector: in closed form where there is one, and on grids where there is not.

A path is a Gaussian beam until a stop cuts it. From there it goes in hops: from one stop to the next, or to the
detector, through all the spaces and lenses between. docs/sampling.md works through an example.

    plan.py              where to start: `propagate` plans the hops of one path, and carries them out
    stops.py             which of the path's stops matter, and which share a plane
    sampling.py          the window, band and pitch of the grid on each such plane
    edges.py             the error of cutting off the spectrum of a hard edge
    paraxial.py          whether a hop needs the non-paraxial kernel
    collins.py, abcd.py  one hop: the Collins integral through an ABCD system
    profiles.py          what a hop takes and gives
    transforms.py, resampling.py, banded.py      sums and interpolation, with no optics in them

`ws.Field` uses the same integral on an array of the user's own:

    field.py, sampled_field.py           the public class, and the record within it
    thin_parts.py                        `Field.apply`
    free_space.py, angular_spectrum.py   `Field.propagate`
    exchange.py                          to and from LightPipes

Throughout, a pair of numbers is (x, y). Axis 0 is x, which is an array's last index, and axis 1 is y. Lengths are in
m, spatial frequencies in cycles/m, and a "slope" is the sine of a ray's angle times the refractive index.
"""

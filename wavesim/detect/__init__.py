"""Add the paths on a detector, integrate over its pixels, add its noise, and account for every watt.

The irradiance is I(r) = Σ_ab W_ab E_a(r) E_b*(r). `waves.py` has the scalar profiles E, which the optics fix.
`light.py` has the weights W, which hold the polarization and the coherence. `image.py` forms the sum, and
`readout.py` is where each kind of detector starts.
"""

"""The physics that parts are written in: frames, rays, beams, apertures, crystals and polarization."""

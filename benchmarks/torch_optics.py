"""TorchOptics as a peer. It brings PyTorch, so it has an extra of its own, and is skipped where it is absent.

It runs on one thread, with no gradients, with Fresnel's kernel and no padding, as the other peers do.
"""

import importlib.util
import math

import numpy as np


def is_installed() -> bool:
    """If it is not, a line says so."""
    found = importlib.util.find_spec("torchoptics") is not None
    if not found:
        print('\nTorchOptics is skipped, since it is not installed: pip install -e ".[benchmark,torchoptics]"')
    return found


def hop(field: np.ndarray, pitch: float, distance: float, wavelength: float) -> np.ndarray:
    """Free space, in the precision of `field`, and without the factor exp(ikz). Lengths are in m."""
    import torch
    import torchoptics

    torch.set_num_threads(1)
    torchoptics.set_default_dtype(torch.float32 if field.dtype == np.complex64 else torch.float64)
    with torch.no_grad():
        start = torchoptics.Field(torch.from_numpy(field), wavelength, spacing=pitch)
        end = start.propagate_to_z(distance, propagation_method="ASM_FRESNEL", asm_pad=0)
        return end.data.mul_(torch.exp(-1j * (math.tau / end.wavelength) * end.z)).numpy()

"""What a part keeps between runs, and what it promises to a user's subclass."""

from typing import ClassVar

import numpy as np
import pytest

import wavesim as ws
from wavesim import shortcuts
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.parts.slm_patterns import PATTERNS, Vortex

LASER = ws.Laser(wavelength="633 nm", waist="0.2 mm", polarization="D")
PLACE = {"after": "laser", "distance": "2 cm"}


def bench_with(part, detector=None):
    detector = detector or ws.Photodetector(after="part", distance="2 cm")
    return ws.Bench({"laser": LASER, "part": part, "detector": detector})


@pytest.mark.parametrize("name", ["settled", "cacheable"])
@pytest.mark.parametrize("reusable", [True, False])
def test_a_subclass_may_say_under_either_name_whether_its_work_is_reused(name, reusable):
    met = []

    def interact(self, ray, face, pose):
        met.append(ray)
        yield "transmitted", ray

    kind = type(
        "Counted", (ws.Part,), {name: property(lambda self: reusable), "interact": interact, "__module__": __name__}
    )
    bench = bench_with(kind(**PLACE))
    bench.run()
    met.clear()
    assert bench.run()["detector"].power == pytest.approx(1e-3)
    assert bool(met) != reusable


def test_a_users_code_inside_a_built_in_part_is_not_taken_to_be_repeatable(monkeypatch):
    monkeypatch.setattr("wavesim.parts.slm_patterns.PATTERNS", dict(PATTERNS))

    class OwnPlate(ws.Polarizer):
        pass

    class OwnPattern(Vortex):
        type: ClassVar = "own"

    assert ws.Slits(width="1 mm", elements=[ws.Polarizer()]).cacheable
    assert not ws.Slits(width="1 mm", elements=[OwnPlate()]).cacheable
    assert ws.Slm(pixels=8, pitch="8 um", pattern=Vortex()).cacheable
    assert not ws.Slm(pixels=8, pitch="8 um", pattern=OwnPattern()).cacheable


def test_a_changed_copy_of_a_mask_forgets_the_old_array():
    mask = ws.Mask(array=np.ones((4, 4)), pitch="1 mm", **PLACE)
    assert bench_with(mask).run()["detector"].power == pytest.approx(1e-3, rel=1e-3)
    darker = mask.model_copy(update={"array": np.full((4, 4), 0.5)})
    assert bench_with(darker).run()["detector"].power == pytest.approx(0.25e-3, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_keeping_a_masks_pixels_changes_no_frame(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    shape = (*[2, 2][: 2 * (seed % 2)], *rng.integers(3, 9, 2))  # scalar and Jones masks in turn
    array = rng.uniform(0, 0.5, shape) * np.exp(1j * rng.uniform(0, 6, shape))
    mask = ws.Mask(array=array, pitch=rng.uniform(1e-4, 2e-4), angle=rng.uniform(0, 3), **PLACE)
    bench = bench_with(mask, ws.Camera(after="part", distance="20 cm", pixels=24, pitch="40 um"))
    bench.run()

    analysed, of_pixels = [], PixelatedAperture.of_pixels
    monkeypatch.setattr(PixelatedAperture, "of_pixels", lambda *given: analysed.append(1) or of_pixels(*given))
    moved = bench.set({"laser.shift": rng.uniform(-1e-4, 1e-4, 2)})
    kept = moved.run()["detector"].irradiance.values
    assert not analysed
    with shortcuts.switched_off("mask_pixels"):
        afresh = moved.run()["detector"].irradiance.values
    assert analysed
    np.testing.assert_allclose(kept, afresh, rtol=0, atol=1e-6 * afresh.max())


def test_dust_leaves_out_overlapping_specks():
    row = [(1e-4 * i, 0.0) for i in range(40)]
    assert ws.Dust(positions=row).centres == row
    assert ws.Dust(positions=row[:4], radius="60 um").centres == [row[0], row[2]]


def test_fields_that_were_given_as_none_can_be_saved_and_read_back(tmp_path):
    glass = {"ordinary": {"a": 2.25}, "extraordinary": None, "range": None}
    bench = bench_with(
        ws.Window(thickness="1 mm", material=glass, **PLACE),
        ws.Probe(after="part", distance="2 cm", pixels=None, pitch=None),
    )
    bench.save(tmp_path / "bench.toml")
    assert dict(ws.load(tmp_path / "bench.toml").parts) == dict(bench.parts)


def test_a_wave_plate_of_a_crystal_with_equal_indices_is_refused():
    crystal = {"ordinary": {"a": 2.25}, "extraordinary": {"a": 2.25}}
    with pytest.raises(ws.SceneError, match="two indices are equal"):
        bench_with(ws.HalfWavePlate(material=crystal, design_wavelength="633 nm", **PLACE)).run()

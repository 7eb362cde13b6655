"""The page of `wavesim live`, in Chromium. The tests share a browser, and a server whose scene file they rewrite."""

import contextlib
import io
import itertools
import math
import os
import re

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from playwright.sync_api import expect

import wavesim as ws
from benchmarks.browser import CHROMIUM, chromium, select, served
from wavesim.scene.library import built_in

pytestmark = pytest.mark.skipif(
    CHROMIUM is None and not os.environ.get("WAVESIM_NEEDS_BROWSER"), reason="Chromium is not installed"
)

PATIENCE = 120_000
"""In ms. Nothing here is timed: this only ends a test that has failed."""
MALUS = """
[parts.laser]
type = "laser"
wavelength = "633 nm"
waist = "0.2 mm"
power = "2 mW"
shift = ["0.4 mm", "0.3 mm"]

[parts.polarizer]
type = "polarizer"
at = [0, 0, "3 cm"]
angle = "0 deg"  # along H

[parts.splitter]
type = "beam_splitter"
at = [0, 0, "6 cm"]
normal = [1, 0, -1]

[parts.meter]
type = "photodetector"
at = ["4 cm", 0, "6 cm"]
normal = [1, 0, 0]

[parts.camera]
type = "camera"
at = [0, 0, "10 cm"]
pixels = [160, 120]
pitch = "15 um"
sensor = { full_well = 10000, read_noise = 5, offset = 20, bit_depth = 12 }
"""
_titles = (f"Scene {number}" for number in itertools.count())


def write(path, parts):
    """Gives the scene's title, which is new each time."""
    title = next(_titles)
    path.with_suffix(".new").write_text(f'format = 1\ntitle = "{title}"\n{parts}', "utf-8")
    path.with_suffix(".new").replace(path)
    return title


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    path = tmp_path_factory.mktemp("live") / "bench.toml"
    write(path, MALUS)
    return path


@pytest.fixture(scope="module")
def tab(scene):
    assert CHROMIUM, "Chromium is not installed, and WAVESIM_NEEDS_BROWSER is set."
    expect.set_options(timeout=PATIENCE)
    with served(str(scene)) as address, chromium() as browser:
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{32}", address)
        page = browser.new_context(viewport={"width": 1100, "height": 700}).new_page()
        page.set_default_timeout(PATIENCE)
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "status of 400" in line.text or faults.append(line.text))
        page.on("request", lambda one: one.url.startswith(address.partition("?")[0]) or faults.append(one.url))
        page.goto(address)
        yield page, faults


@pytest.fixture
def page(tab, scene):
    page, faults = tab
    load(page, scene, MALUS)
    yield page
    found = faults.copy()
    faults.clear()
    assert not found


def load(page, scene, parts):
    expect(page.locator("#title")).to_have_text(write(scene, parts))
    page.locator("#reset").dispatch_event("click")
    expect(page.locator("#reset")).to_be_disabled()
    painted(page)


def painted(page):
    page.wait_for_function("() => document.body.dataset.painted === document.body.dataset.wanted")


def knob(page, address):
    return page.locator(f'.knob[data-address="{address}"]')


def type_in(page, address, text):
    select(page, address.partition(".")[0])
    page.locator("#more").evaluate("(more) => more.open = true")
    box = knob(page, address).locator("input[type=text]")
    box.fill(text)
    box.press("Enter")


def card(page, name="camera"):
    return page.locator(f'.card[data-name="{name}"]')


def expect_malus(page, degrees, power=1.0):
    reading = power * math.cos(math.radians(degrees)) ** 2
    text = f"{reading:#.4g} mW" if reading > 0.9999 else f"{1e3 * reading:#.4g} µW"
    expect(card(page, "meter").locator("b")).to_have_text(text)


def picture(page):
    """The frame as it is painted: each pixel's place on the colour bar, [y, x] with y rising."""
    shot = card(page).locator(".panes canvas").first.screenshot()
    pixels = np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"), int)[::-1]
    colours = colormaps["inferno"](range(256), bytes=True)[:, :3].astype(int)
    distinct, where = np.unique(pixels @ [65536, 256, 1], return_inverse=True)
    gaps = np.abs((distinct[:, None] >> [16, 8, 0] & 255)[:, None] - colours).sum(axis=-1)
    levels, is_colour = (gaps.argmin(axis=1)[where] + 0.5) / 256, gaps.min(axis=1)[where] < 12
    rows = np.flatnonzero(is_colour.mean(axis=1) > 0.1)
    columns = np.flatnonzero(is_colour[rows].mean(axis=0) > 0.9)
    columns = np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1)[0]  # the next run is the colour bar
    return levels[np.ix_(rows, columns)]


def test_the_painted_beam_has_its_place_and_its_width_on_a_linear_and_on_a_log_scale(page):
    levels = picture(page)
    height, width = levels.shape
    assert width / height == pytest.approx(160 / 120, rel=0.02)
    x, y = (np.arange(width) + 0.5) / width * 2.4 - 1.2, (np.arange(height)[:, None] + 0.5) / height * 1.8 - 0.9
    radius_squared = 0.2**2 + (633e-6 * 100 / (math.pi * 0.2)) ** 2
    beam = np.exp(-2 * ((x - 0.4) ** 2 + (y - 0.3) ** 2) / radius_squared)
    assert np.abs(levels - beam).max() < 0.07  # the edges are found only to a pixel of the screen
    expect(card(page)).to_contain_text("centroid 400.0, 300.0 µm")

    page.keyboard.press("l")
    five_decades = np.clip(1 + np.log10(beam + 1e-30) / 5, 0, 1)
    assert np.abs(picture(page) - five_decades).max() < 0.07
    page.keyboard.press("l")

    page.keyboard.press("h")
    type_in(page, "polarizer.angle", "60")
    expect_malus(page, 60)
    assert picture(page).max() == pytest.approx(0.25, abs=0.01)
    page.keyboard.press("h")


def test_knobs_turn_by_keys_buttons_wheel_and_dragging_and_are_undone(page):
    page.locator('#plan .part[data-name="polarizer"] text').click()
    angle = knob(page, "polarizer.angle")
    expect(angle).to_have_class(re.compile("active"))
    expect(angle.locator(".unit")).to_have_text("deg")
    for key in ("Shift+ArrowRight", "Shift+ArrowRight", "ArrowLeft"):
        page.keyboard.press(key)
    expect_malus(page, 19)
    angle.locator("input[type=text]").hover()
    page.mouse.wheel(0, -100)
    expect_malus(page, 20)
    box = angle.locator(".name").bounding_box()
    page.mouse.move(box["x"] + 5, box["y"] + 5)
    page.mouse.down()
    page.mouse.move(box["x"] + 45, box["y"] + 5, steps=3)
    page.mouse.up()
    expect_malus(page, 30)
    page.keyboard.press("[")
    expect(page.locator("#stepping")).to_contain_text("Fine 0.1 deg, coarse 1 deg")
    page.keyboard.press("ArrowRight")
    expect_malus(page, 30.1)
    page.keyboard.press("]")

    type_in(page, "polarizer.angle", "785.398163 mrad")
    expect_malus(page, 45)
    expect(angle.locator(".unit")).to_have_text("mrad")
    page.keyboard.press("Control+z")
    expect_malus(page, 30.1)
    page.keyboard.press("Control+Shift+z")
    expect_malus(page, 45)
    type_in(page, "polarizer.angle", "45 deg")
    angle.get_by_role("button", name="Coarse step up").click()
    expect(angle.locator("input[type=text]")).to_have_value(re.compile(r"^(55|65|75|85|95|\d\d5)$"))  # held, it repeats
    page.locator("#reset").click()
    expect_malus(page, 0)

    page.keyboard.press(",")
    knob(page, "laser.polarization").locator("select").select_option("D")
    expect_malus(page, 45)
    select(page, "polarizer")
    knob(page, "polarizer.present").locator(".switch input").uncheck()
    expect_malus(page, 0)


def test_a_bad_value_shows_its_message_and_keeps_the_last_good_frame(page):
    good = picture(page)
    type_in(page, "laser.waist", "-1")
    expect(knob(page, "laser.waist").locator(".problem")).to_contain_text("must be greater than zero")
    expect(knob(page, "laser.waist").locator("input[type=text]")).to_have_value("200")
    assert np.array_equal(picture(page), good)
    page.keyboard.press("Escape")
    expect(knob(page, "laser.waist").locator(".problem")).to_be_hidden()

    type_in(page, "camera.pixels", "900000")  # valid, but the run refuses it
    expect(page.locator("#failure")).to_contain_text("memory limit")
    expect(card(page)).to_contain_text("centroid 400.0, 300.0 µm")
    page.keyboard.press("Control+z")
    expect(page.locator("#failure")).to_be_hidden()
    painted(page)
    assert np.array_equal(picture(page), good)


def test_zoom_cut_noise_and_warnings(page):
    type_in(page, "camera.pixels", "1200")
    expect(card(page).locator("footer")).to_contain_text("pixels averaged")
    for key in "+++x":
        page.keyboard.press(key)
    expect(card(page).locator("footer")).to_contain_text("every pixel")
    expect(card(page).locator(".cut")).to_be_visible()
    orange = """(canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height / 4).data
        .some((red, at, data) => at % 4 === 0 && red > 200 && data[at + 2] < 50)"""
    page.wait_for_function(orange, arg=card(page).locator(".cut canvas").element_handle())  # it goes through the peak
    for key in "x0":
        page.keyboard.press(key)

    type_in(page, "camera.pixels", "100")
    type_in(page, "camera.exposure", "1 s")
    page.keyboard.press("n")
    expect(page.locator("#warnings")).to_contain_text("Part 'camera': pixels saturate")
    expect(page.locator("#warnings")).to_be_in_viewport(ratio=1)
    card(page).locator(".panes canvas").hover()
    expect(card(page).locator("footer")).to_contain_text(re.compile(r"\d+ counts"))
    page.keyboard.press("n")
    expect(card(page).locator("footer")).to_contain_text("W/m²")
    expect(page.locator("#warnings")).to_be_hidden()
    page.mouse.move(0, 0)


def test_the_page_follows_the_file_and_saves_it(page, scene):
    type_in(page, "polarizer.angle", "30 deg")
    expect_malus(page, 30)
    write(scene, MALUS + "[oops")
    expect(page.locator("#file-problem")).to_contain_text("not valid TOML")
    write(scene, MALUS.replace("2 mW", "1 mW"))
    expect_malus(page, 30, power=0.5)
    expect(page.locator("#file-problem")).to_be_hidden()

    before = scene.read_text("utf-8")
    page.keyboard.press("Control+s")
    page.keyboard.press("Enter")
    expect(page.locator("#save-problem")).to_have_text("bench.toml already exists.")
    assert scene.read_text("utf-8") == before
    page.locator("#save-replace").click()
    expect(page.locator("#notice")).to_contain_text("Saved")
    assert scene.read_text("utf-8") == before.replace('"0 deg"', '"30 deg"')
    expect(page.locator("#reset")).to_be_disabled()


def test_names_are_shown_as_text_and_a_narrow_window_shows_frame_and_knobs_at_once(page, scene):
    name = "<img src onerror>&amp;<i>"
    load(page, scene, MALUS.replace("parts.camera", f'parts."{name}"').replace("parts.meter", "parts.__proto__"))
    select(page, name)
    for place in ("#parts", "#plan", "#detectors", "#part-name"):
        expect(page.locator(place)).to_contain_text(name)
    type_in(page, f"{name}.stray_light", "<i>")
    expect(page.locator(".knob .problem:visible")).to_contain_text("<i>")
    assert page.locator("img, i").count() == 0

    page.set_viewport_size({"width": 380, "height": 700})
    expect(page.locator(".panes canvas")).to_be_in_viewport(ratio=1)
    expect(page.locator("#parts")).to_be_in_viewport(ratio=1)
    overflow = "[...document.querySelectorAll('html, main, #fields')].some((one) => one.scrollWidth > one.clientWidth)"
    assert not page.evaluate(f"() => {overflow}")
    page.set_viewport_size({"width": 1100, "height": 700})


def test_the_state_catches_up_with_the_knobs(page, scene):
    text = built_in()["qsi_sagnac"].read_text("utf-8")
    parts = text[text.index("[parts.laser]") :].replace("[1280, 1024]", "[320, 64]").replace("5.2 um", "20 um")
    load(page, scene, parts)
    type_in(page, "qwp.angle", "0")
    type_in(page, "hwp.angle", "30")
    # V is turned to 150°, and the quarter-wave plate on its axis makes the coherence imaginary.
    expect(page.locator(".matrix").first.locator("span")).to_have_text(["0.750", "0.000", "0.000", "0.250"])
    rho = ws.load(scene).set({"qwp.angle": 0, "hwp.angle": "30 deg", "camera.sensor": None}).run().state.prepared
    expect(page.locator(".matrix").last.locator("span").nth(1)).to_have_text(f"{rho[0, 1].imag:.3f}")
    expect(page.locator("#fidelity")).to_have_text(re.compile(r"^(1\.000|0\.9999)"))


def test_a_lab_frame_is_laid_beside_the_model_and_fitted(page, scene, tmp_path):
    counts = ws.load(scene).set({"laser.shift.y": "0.38 mm"}).run(seed=1)["camera"].counts.values
    Image.fromarray(counts[::-1]).save(tmp_path / "lab.png")
    Image.fromarray(counts[:50]).save(tmp_path / "cropped.png")
    card(page).locator("input[type=file]").set_input_files(tmp_path / "cropped.png")
    expect(card(page).locator(".problem")).to_contain_text("cropped.png: it has 160 × 50 pixels")
    card(page).locator("input[type=file]").set_input_files(tmp_path / "lab.png")
    expect(card(page).locator(".panes canvas")).to_have_count(3)

    select(page, "laser")
    knob(page, "laser.shift.y").locator(".free").check()
    expect(page.get_by_label("The range of laser.shift.y")).to_have_value("200 µm")
    box = page.get_by_label("The range of laser.shift.y")
    box.fill("0.00349 mrad")
    assert box.evaluate("(box) => box.scrollWidth <= box.clientWidth")
    box.fill("200 µm")
    page.locator("#start-fit").click()
    expect(page.locator("#verdict")).to_contain_text(re.compile("Good fit.*The knobs are set to it"))
    expect(card(page)).to_contain_text(re.compile(r"centroid 400\.0, (379\.[89]|380\.[012]) µm"))
    page.keyboard.press("Control+z")
    expect(card(page)).to_contain_text("centroid 400.0, 300.0 µm")
    card(page).get_by_role("button", name="Close lab").click()
    expect(page.locator("#fit")).to_be_hidden()


def test_a_second_tab_takes_the_bench_over_with_its_knobs(page):
    type_in(page, "polarizer.angle", "60 deg")
    expect_malus(page, 60)
    with contextlib.closing(page.context.new_page()) as second:
        second.goto(page.url)
        expect_malus(second, 60)
        expect(page.locator("#closed")).to_contain_text("another tab")
    page.reload()
    expect_malus(page, 60)

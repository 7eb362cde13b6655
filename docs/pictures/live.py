"""Takes the picture of the live table again. From the root of the checkout: python -m docs.pictures.live"""

import io
from pathlib import Path

from PIL import Image

from benchmarks.browser import chromium, select, served

with served("qsi_sagnac") as address, chromium() as browser:
    page = browser.new_page(viewport={"width": 1280, "height": 700})
    page.set_default_timeout(120_000)
    page.goto(address)
    page.wait_for_selector("#fidelity")
    select(page, "bs")
    for key in ("Shift+ArrowLeft", "x", "+"):
        page.keyboard.press(key)
    page.wait_for_selector("#state-body.faded")
    page.wait_for_selector("#state-body:not(.faded)")
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
picture.quantize(255, dither=Image.Dither.NONE).save(Path(__file__).with_suffix(".png"), optimize=True)

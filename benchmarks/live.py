"""From a key press on a knob to the painted frame, in `wavesim live qsi_sagnac`, against the bare noiseless frame.

The time is taken in the browser. It starts before the key's event, and ends in the first task after the browser has
rendered the page with the new frame. So it holds the WebSocket both ways, the run in another process, the binning, the
colours, and the wait for a screen of 60 Hz. The knob is the splitter's yaw, so each frame is traced afresh.
The drawing of the table follows the frame, and is not waited for.

Playwright is not used here, as it has every WebSocket message copied to it, and that takes longer than the frame.
"""

import asyncio
import contextlib
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import aiohttp

import wavesim as ws
from benchmarks.browser import CHROMIUM, served
from benchmarks.harness import afresh, race, show, verdict

PRESSES = 60
WARM_UP = 10

_PRESS = """async (count) => {
  const pause = (ms) => new Promise((later) => setTimeout(later, ms));
  while (!document.getElementById("fidelity")) await pause(100);
  [...document.getElementById("parts").children].find((chip) => chip.textContent === "bs").click();
  while (!document.querySelector('.knob.active[data-address="bs.tilt.yaw"]')) await pause(100);

  const times = [];
  for (let press = 0; press < count; press++) {
    // At any moment of the screen's cycle, and before the knob has rested long enough for the analysis to start.
    await pause(60 + 17 * Math.random());
    const before = document.body.dataset.painted;
    const painted = new Promise((done) => {
      const watcher = new MutationObserver(() => {
        if (document.body.dataset.painted === before) return;
        watcher.disconnect();
        const afterRendering = new MessageChannel();
        afterRendering.port1.onmessage = done;
        afterRendering.port2.postMessage(null);
      });
      watcher.observe(document.body, { attributeFilter: ["data-painted"] });
    });
    const start = performance.now();
    const key = press % 2 ? "ArrowLeft" : "ArrowRight";
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
    await painted;
    times.push((performance.now() - start) / 1000);
  }
  return times;
}"""


@contextlib.contextmanager
def _chromium() -> Iterator[int]:
    """A headless one with a blank page. Gives the port of its DevTools protocol, on 127.0.0.1."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = ["--headless", "--no-sandbox", "--no-first-run", "--disable-background-networking", "--disable-gpu"]
        flags += ["--disable-component-update", "--disable-extensions", "--disable-sync"]
        flags += ["--window-size=1440,900", "--remote-debugging-port=0", f"--user-data-dir={profile}"]
        with subprocess.Popen([str(CHROMIUM), *flags, "about:blank"], stderr=subprocess.DEVNULL) as browser:
            try:
                announced = Path(profile) / "DevToolsActivePort"
                while not (announced.exists() and announced.stat().st_size):
                    assert browser.poll() is None, "Chromium did not start."
                    time.sleep(0.1)
                yield int(announced.read_text("utf-8").split()[0])
            finally:
                browser.terminate()


async def _evaluate(port: int, address: str, script: str) -> Any:
    """Open an address, and give what a script's promise comes to there."""
    async with aiohttp.ClientSession() as client:
        tab = await (await client.put(f"http://127.0.0.1:{port}/json/new?about:blank")).json()
        async with client.ws_connect(tab["webSocketDebuggerUrl"]) as devtools:
            await devtools.send_json({"id": 1, "method": "Page.navigate", "params": {"url": address}})
            await devtools.receive_json()
            evaluation = {"expression": script, "awaitPromise": True, "returnByValue": True}
            await devtools.send_json({"id": 2, "method": "Runtime.evaluate", "params": evaluation})
            return (await devtools.receive_json(timeout=120))["result"]["result"]["value"]


def knob_to_frame() -> list[float]:
    """In seconds, for each press."""
    with served("qsi_sagnac") as address, _chromium() as port:
        return asyncio.run(_evaluate(port, address, f"({_PRESS})({WARM_UP + PRESSES})"))[WARM_UP:]


def run() -> bool:
    if CHROMIUM is None:
        print("\nThe live page was not timed, as Chromium is not installed.")
        return False
    presses = knob_to_frame()
    times = race({"the bare noiseless frame": afresh(ws.load("qsi_sagnac").set({"camera.sensor": None}))})
    times["from knob to painted frame"] = statistics.median(presses)
    times["the same, nine presses in ten"] = statistics.quantiles(presses, n=10)[-1]
    show("A knob of qsi_sagnac, in Chromium at 1440 × 900", times, {})
    ratio = times["from knob to painted frame"] / times["the bare noiseless frame"]
    return verdict("knob to frame, over the bare frame", ratio, 8, at_most=True)

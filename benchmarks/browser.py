"""`wavesim live` and a real browser, for the benchmark, the tests and the manual's picture."""

import contextlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

import wavesim

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
"""The system's own. Playwright's is never downloaded."""


@contextlib.contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        yield browser


@contextlib.contextmanager
def served(*arguments: str, folder: Path | None = None) -> Iterator[str]:
    """Run `wavesim live` with some arguments, in a working folder, and give the address that it prints."""
    command = [sys.executable, "-m", "wavesim", "live", *arguments, "--no-browser"]
    environment = os.environ | {"PYTHONPATH": str(Path(wavesim.__file__).parent.parent)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8", cwd=folder, env=environment) as server:
        assert server.stdout is not None
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def select(page: Page, part: str) -> None:
    page.locator("#parts").get_by_role("button", name=part, exact=True).click()
    page.locator("#part-name").get_by_text(part, exact=True).wait_for(state="attached")

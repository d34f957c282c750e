"""Open the book's pages in headless Chromium."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

DESKTOP: Any = {"width": 1280, "height": 900}
PHONE = {"width": 390, "height": 800}
BAD_MATHS = "mjx-merror, mjx-mtext[style*='red']"  # MathJax shows an unknown command in red
CHANNELS = ("chrome", "msedge", "chromium")  # the last is Playwright's own download


class NoBrowserError(RuntimeError):
    """No browser could be started."""


def _launch(playwright: Any) -> Any:
    """Start the first browser that works. Playwright knows where each system keeps a channel."""
    from playwright.sync_api import Error

    choices = [{"channel": channel} for channel in CHANNELS]
    if named := os.environ.get("KRONLAB_CHROMIUM"):
        choices = [{"executable_path": shutil.which(named) or named}]
    elif packaged := shutil.which("chromium"):  # no channel leads to a Linux distribution's own
        choices.append({"executable_path": packaged})
    reasons = []
    for choice in choices:
        try:
            return playwright.chromium.launch(**choice)
        except Error as error:
            reasons.append(error.message.splitlines()[0])
    advice = (
        "This needs Chrome, Edge or Chromium. Install one, as with `sudo apt install chromium` or "
        "`playwright install chromium`, or set KRONLAB_CHROMIUM to the path of its program."
    )
    raise NoBrowserError("\n".join([advice, *reasons]))


@contextlib.contextmanager
def offline_page() -> Iterator[Any]:
    """Yield a Playwright page that can load local files and nothing else."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = _launch(playwright)
        yield chromium.new_context(viewport=DESKTOP, offline=True).new_page()
        chromium.close()


@contextlib.contextmanager
def console_errors(page: Any) -> Iterator[list[str]]:
    """Yield a list that collects the page's exceptions, failed loads and logged errors."""
    errors: list[str] = []
    listeners = {
        "pageerror": lambda error: errors.append(error.message),
        "console": lambda message: message.type == "error" and errors.append(message.text),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    try:
        yield errors
    finally:
        for event, listener in listeners.items():
            page.remove_listener(event, listener)


def visit(page: Any, path: Path) -> None:
    """Open a page, and wait for its maths."""
    page.goto(path.resolve().as_uri())
    page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
    page.evaluate("async () => { await document.fonts.ready; }")

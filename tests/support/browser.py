"""The system's Chromium."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# With no GPU it would imitate one, which costs more than drawing without.
_FLAGS = ["--disable-quic", "--disable-gpu", "--disable-software-rasterizer"]


@contextmanager
def chromium():
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser,
    ):
        yield browser


def watch(page):
    """Two lists that fill as the page is used: its errors, and the addresses that it asks for."""
    errors, addresses = [], []
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("websocket", lambda socket: addresses.append(socket.url))
    page.context.on("request", lambda request: addresses.append(request.url))
    return errors, addresses

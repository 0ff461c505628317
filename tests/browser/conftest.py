import os

import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, chromium
from tests.support.debugger import Debugger

# A page takes a while to start on a busy machine.
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("The browser tests need `chromium` on PATH.")
    with chromium() as browser:
        yield browser


@pytest.fixture
def debugger(browser):
    clipboard = ["clipboard-read", "clipboard-write"]
    size = {"width": 1440, "height": 1000}
    with browser.new_context(viewport=size, permissions=clipboard) as context:
        yield Debugger(context.new_page())

"""Makes the README's picture from the demo's agent: `python -m tests.browser.picture`."""

import tempfile
from pathlib import Path

from playwright.sync_api import expect

from branchline import connect
from branchline.cli.demo import support_agent, with_the_examples
from tests.support.browser import chromium
from tests.support.debugger import Debugger
from tests.support.server import Server

PICTURE = Path(__file__).parents[2] / "docs" / "debugger.png"
PRICES = Path(__file__).parents[2] / "examples" / "support_agent" / "prices.json"
SIZE = {"width": 1440, "height": 1050}


def main():
    expect.set_options(timeout=60_000)
    with tempfile.TemporaryDirectory() as folder:
        store = f"sqlite:///{folder}/store.db"
        with connect(store, app=with_the_examples(None)) as client:
            support_agent.seed(client)
            [run] = [one for one in client.workflows() if client.branch(one).parent_branch_id]
        app = "branchline.cli.demo.handlers:app"
        with Server(store, app=app, prices=PRICES) as server, chromium() as browser:
            debugger = Debugger(browser.new_page(viewport=SIZE, device_scale_factor=1.5))
            debugger.open(server.user(run.owner_id), f"/workflows/{run.id}")
            debugger.call("think").nth(1).click()
            expect(debugger.panel("Output")).to_be_visible()
            expect(debugger.panel("Transcript")).to_contain_text("refund(")
            expect(debugger.panel("Transcript")).not_to_contain_text("I have refunded")
            expect(debugger.panel("Branches")).to_contain_text("Spent $0.00")
            expect(debugger.page.locator("[aria-busy=true]")).to_have_count(0)
            debugger.page.get_by_role("tree").blur()
            debugger.page.screenshot(path=PICTURE, animations="disabled")


if __name__ == "__main__":
    main()

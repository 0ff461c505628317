"""The debugger as a person uses it: by the roles and names of what is on the page."""

from pathlib import Path

from playwright.sync_api import expect

from tests.support.browser import watch

AXE = Path(__file__).parents[2] / "debugger/node_modules/axe-core/axe.min.js"

# Only colours differ between the themes, so the second one is checked for those alone.
VIOLATIONS = """async () => {
    const root = document.documentElement, usual = root.dataset.theme ?? "", found = [];
    const colours = { runOnly: ["color-contrast", "link-in-text-block"] };
    for (const [theme, rules] of [["light", {}], ["dark", colours]]) {
        root.dataset.theme = theme;
        for (const one of document.getAnimations())
            if (one.effect.getComputedTiming().endTime < Infinity) one.finish();
        const { violations } = await axe.run({ ...rules, resultTypes: ["violations"] });
        for (const { id, nodes } of violations)
            for (const { html, failureSummary } of nodes.slice(0, 3))
                found.push(`${id} (${theme}): ${html.slice(0, 200)}\\n${failureSummary}`);
    }
    root.dataset.theme = usual;
    return found;
}"""


class Debugger:
    def __init__(self, page):
        self.page = page
        self.errors, self.addresses = watch(page)
        self.dialog = page.locator("dialog.dialog")
        self.slider = page.get_by_role("slider", name="Event")
        self.status = self.panel("Branches").locator("header .tag")
        self.calls = self.panel("Calls").get_by_role("treeitem")

    def open(self, user, path="/"):
        self.page.goto(f"{user.server.url}{path}#token={user.token}")

    def panel(self, name):
        """A panel, or a titled part of one."""
        region, group = (
            self.page.get_by_role(role, name=name, exact=True) for role in ("region", "group")
        )
        return region.or_(group.and_(self.page.locator(".part")))

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def module(self, name):
        return self.panel("Modules").get_by_role("button", name=f"{name}: ")

    def view(self, name):
        """Show a run's Transcript, Calls, Waterfall, Graph or Events."""
        link = self.page.get_by_role("navigation", name="Views").get_by_role("link", name=name)
        link.click()
        expect(link).to_have_attribute("aria-current", "page")

    def call(self, text):
        """The row of the list of calls that has this text or pattern."""
        return self.calls.filter(has_text=text)

    def go_to(self, module, verb):
        self.view("Events")
        row = self.page.get_by_role("option").filter(has=self.page.get_by_title(module, exact=True))
        row.filter(has_text=verb).last.click()
        expect(self.panel("Event")).to_contain_text(module)

    def answer(self, choice):
        self.page.get_by_role("radio", name=choice).check()
        self.button("Answer").click()

    def json_editor(self, label):
        """The dialog's form for a value, turned into its JSON."""
        self.dialog.get_by_role("button", name="Edit as JSON").click()
        return self.dialog.get_by_role("textbox", name=label, exact=True)

    def submit(self, name):
        self.dialog.get_by_role("button", name=name, exact=True).click()
        expect(self.dialog).to_be_hidden()

    def check_accessibility(self):
        """Fail on whatever axe finds in the page as it stands, in either theme."""
        expect(self.page.locator("[aria-busy=true]:visible")).to_have_count(0)
        if not self.page.evaluate("'axe' in window"):
            # Evaluated, since the page's policy allows no script but its own.
            self.page.evaluate(f"() => {{ {AXE.read_text()} }}")
        found = self.page.evaluate(VIOLATIONS)
        assert not found, "\n\n".join(found)

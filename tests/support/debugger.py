"""The debugger as a person uses it: by the roles and names of what is on the page."""

from playwright.sync_api import expect

from tests.support.browser import watch


class Debugger:
    def __init__(self, page):
        self.page = page
        self.errors, self.addresses = watch(page)
        self.dialog = page.locator("dialog.dialog")
        self.slider = page.get_by_role("slider", name="Event")
        self.status = self.panel("Branches").locator("header .tag")

    def open(self, user, path="/"):
        self.page.goto(f"{user.server.url}{path}#token={user.token}")

    def panel(self, name):
        return self.page.get_by_role("region", name=name, exact=True)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def module(self, name):
        return self.panel("Modules").get_by_role("button", name=f"{name}: ")

    def go_to(self, module, verb):
        row = self.page.get_by_role("option").filter(has=self.page.get_by_title(module, exact=True))
        row.filter(has_text=verb).last.click()
        expect(self.panel("Event")).to_contain_text(module)

    def answer(self, choice):
        self.page.get_by_role("radio", name=choice).check()
        self.button("Answer").click()

    def submit(self, name):
        self.dialog.get_by_role("button", name=name, exact=True).click()
        expect(self.dialog).to_be_hidden()

from playwright.sync_api import expect

from tests.support.server import completed


def test_rename_retitle_and_label_by_keyboard_then_list_by_label(debugger, user):
    page, keys = debugger.page, debugger.page.keyboard
    user.start(title="Unlabelled")
    workflow, root = user.start(title="Refund", labels=["draft"])
    user.record(root, completed("a"), completed("b"))
    other = user.mutate("fork", branchId=root, name="taken")["id"]
    debugger.open(user, f"/workflows/{workflow}")

    def enter(button, text):
        debugger.button(button).press("Enter")
        keys.type(text)
        keys.press("Enter")

    enter("Rename the branch", "taken")
    expect(page.get_by_role("alert")).to_contain_text("already named 'taken'")
    debugger.check_accessibility()
    keys.press("Escape")
    expect(debugger.button("Rename the branch")).to_be_focused()
    enter("Rename the branch", " <b>base</b> ")
    expect(page.get_by_role("heading", name="<b>base</b>")).to_be_visible()
    expect(debugger.button("Rename the branch")).to_be_focused()
    enter("Retitle the workflow", "Late refund")
    expect(page).to_have_title("Late refund · Branchline")
    enter("Add a label", "eval & co")
    expect(debugger.button("Remove the label eval & co")).to_be_visible()
    debugger.button("Remove the label draft").press("Enter")
    labels = page.get_by_role("list", name="Labels").get_by_role("link")
    expect(labels).to_have_text(["eval & co"])
    expect(debugger.button("Add a label")).to_be_focused()

    user.mutate("renameBranch", branchId=other, name="from elsewhere")
    expect(debugger.panel("Branches")).to_contain_text("from elsewhere")
    debugger.button("Fork here").click()
    debugger.dialog.get_by_label("Name").fill("third")
    debugger.submit("Fork")
    expect(page.get_by_role("heading", name="third")).to_be_visible()

    labels.press("Enter")
    expect(page.get_by_role("searchbox", name="Label")).to_have_value("eval & co")
    rows = page.locator("tbody tr")
    expect(rows).to_contain_text(["Late refund"])
    expect(rows).to_have_count(1)
    page.get_by_role("searchbox", name="Label").fill("")
    expect(rows).to_have_count(2)
    user.mutate("updateWorkflow", id=workflow, addLabels=["new"])
    expect(labels).to_have_text(["eval & co", "new"])
    debugger.check_accessibility()
    labels.last.click()
    expect(rows).to_have_count(1)
    assert debugger.errors == []

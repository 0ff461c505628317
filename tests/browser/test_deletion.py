from playwright.sync_api import expect

from branchline import connect
from tests.support.server import completed


def test_keep_a_workflow_then_delete_a_branch_and_the_whole(debugger, user):
    page, dialog = debugger.page, debugger.dialog
    workflow, root = user.start(title="<b>Refund</b>")
    user.record(root, completed("a"), completed("b"))
    user.mutate("fork", branchId=root, reason="Second try", makeCurrent=True)
    user.mutate("fork", branchId=root, reason="Third try")
    debugger.open(user, f"/workflows/{workflow}")
    debugger.button("Keep").click()
    expect(debugger.button("Kept")).to_be_visible()
    assert user.workflow(workflow, "kept")["kept"]

    debugger.button("Delete").click()
    expect(dialog.get_by_role("radio", name="Second try")).to_be_checked()
    expect(dialog).to_contain_text("This deletes 1 branch.")
    debugger.submit("Delete")
    expect(page.get_by_role("heading", name="Original")).to_be_visible()

    debugger.button("Delete").click()
    expect(dialog.get_by_role("listitem")).to_contain_text(["Third try", "<b>Refund</b>"])
    dialog.get_by_label("Also delete 2 dependents").check()
    user.mutate("fork", branchId=root, asNewWorkflow=True)
    dialog.get_by_role("radio", name="The whole workflow").check()
    expect(dialog).to_contain_text("2 workflows, 3 branches and 2 events")
    expect(dialog.get_by_role("button", name="Delete")).to_be_disabled()
    debugger.check_accessibility()
    dialog.get_by_label("Also delete 1 dependent").check()
    debugger.submit("Delete")
    expect(page.get_by_role("heading", name="Workflows", exact=True)).to_be_visible()
    assert user.ask("{ workflows { totalCount } }")["workflows"]["totalCount"] == 0
    assert debugger.errors == []


def test_a_view_says_that_its_thing_was_deleted_elsewhere(debugger, user):
    page = debugger.page
    workflow, root = user.start()
    fork = user.mutate("fork", branchId=root, reason="Aside")["id"]
    debugger.open(user, f"/workflows/{workflow}?branch={fork}")
    expect(page.get_by_role("heading", name="Aside")).to_be_visible()
    user.mutate("deleteBranch", id=fork)
    expect(page.get_by_text("no such branch. It may have been deleted")).to_be_visible()
    page.get_by_role("link", name="Show its current branch").click()
    expect(page.get_by_role("heading", name="Original")).to_be_visible()
    user.mutate("deleteWorkflow", id=workflow)
    expect(page.get_by_text("no such workflow. It was deleted")).to_be_visible()

    chat = user.mutate("startConversation")["id"]
    debugger.open(user, f"/chats/{chat}")
    expect(page.get_by_label("Message")).to_be_visible()
    user.mutate("deleteConversation", id=chat)
    expect(page.get_by_text("no such chat. It may have been deleted")).to_be_visible()
    assert debugger.errors == []


def test_remove_a_relationship_then_an_entity_then_the_chat(debugger, user):
    page, memory = debugger.page, debugger.panel("Memory")
    with connect(user.server.url, token=user.token) as client:
        chat = client.start_conversation("Owls")
        client.fork_conversation(client.add_turn(chat, "USER", "hello"), "Aside")
        ada, acme = (client.create_entity(name, conversation=chat) for name in ("Ada", "Acme"))
        user.mutate("relateEntities", fromId=ada.id, relation="works at", toId=acme.id)
        debugger.open(user, f"/chats/{chat.id}")
        memory.get_by_text("1 relationship").first.click()
        debugger.button("Remove “Ada works at Acme”").click()
        debugger.submit("Remove")
        expect(memory).not_to_contain_text("relationship")
        debugger.button("Delete Ada").click()
        debugger.submit("Delete")
        expect(memory).not_to_contain_text("Ada")
        assert [one.name for one in client.entities()] == ["Acme"]

        debugger.button("Delete").click()
        expect(debugger.dialog.get_by_role("listitem")).to_have_text(["Chat Aside"])
        expect(debugger.dialog).to_contain_text("What memory drew from a chat goes with it.")
        debugger.dialog.get_by_label("Also delete 1 dependent").check()
        debugger.submit("Delete")
        expect(page.get_by_text("No chats yet")).to_be_visible()
    assert debugger.errors == []


def test_an_admin_erases_a_user_once_they_have_seen_what_goes(debugger, server, user):
    dialog, (workflow, _) = debugger.dialog, user.start()
    debugger.open(user)
    expect(debugger.button("Sign out")).to_be_visible()
    expect(debugger.button("Erase a user")).to_be_hidden()

    debugger.open(server.user(scope="read admin"), "/chats")
    debugger.button("Erase a user").click()
    dialog.get_by_role("textbox", name="User").fill("nobody")
    dialog.get_by_label("Delete all the data of nobody").check()
    dialog.get_by_role("textbox", name="User").fill(user.name)
    expect(dialog).to_contain_text("1 workflow, 0 chats, 0 definitions and 0 catalog entries")
    expect(dialog.get_by_role("button", name="Erase")).to_be_disabled()
    dialog.get_by_label(f"Delete all the data of {user.name}").check()
    debugger.submit("Erase")
    assert user.workflow(workflow, "id") is None
    assert debugger.errors == []

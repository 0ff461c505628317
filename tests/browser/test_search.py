import re

from playwright.sync_api import expect

from branchline import CallEvent, connect


def test_a_search_marks_its_words_and_leads_to_the_call(debugger, user):
    page = debugger.page
    with connect(user.server.url, token=user.token) as client:
        client.start("Unrelated", input="Where is ORD-7?")
        run = client.start("Support", input={"question": "Where is ORD-1042? 我的退款申请呢"})
        fork = client.fork(run, make_current=False)
        for name, result in (("get_shipping", "<b>ORD-1042</b> was lost"), ("notify", "Sent")):
            asked = CallEvent("call.requested", name, operation_id=name, input={"to": "depot"})
            client.record_calls(fork, asked, CallEvent("call.responded", name, output=result))
    debugger.open(user)
    page.get_by_role("searchbox", name="Words in a run").fill("lost ord-1042")
    matches = page.get_by_role("list", name="Matches").get_by_role("link")
    expect(matches).to_contain_text(["get_shipping <b>ORD-1042</b> was lost", "Input Where is"])
    expect(matches.first.locator("mark")).to_have_text(["ORD-1042", "lost"])
    expect(page.get_by_role("link", name="Unrelated")).to_be_hidden()
    debugger.check_accessibility()

    matches.first.press("Enter")
    expect(page).to_have_url(re.compile(rf"/workflows/{run.id}\?branch={fork.id}&call=2"))
    page.go_back()
    expect(matches).to_have_count(2)
    assert debugger.errors == []

"""A purge takes what memory has lost out of the runs that were told it. Their replies stay."""

import pytest

from branchline import App
from branchline.domain.errors import Unavailable
from tests.application.memory.test_forgetting import chat_of, found, with_notes
from tests.application.transfer.test_user_data import dump, load
from tests.support.catalog import Site
from tests.support.chat import written
from tests.support.engine import x
from tests.support.memory import settle
from tests.support.upkeep import problems

app = App()


@app.handler
def relay(value):
    return value


@app.task
def consult(prompt: str) -> int:
    return len(prompt)


@app.workflow
def adviser(messages: list[dict]) -> str:
    prompt = "Be brief. " * 30 + messages[0]["content"]
    return f"Read {consult(prompt) + consult(prompt + 'Go on.')}."


@pytest.fixture
def site_app():
    return app


def relaying(name, value, **keys):
    return {"name": name, "run": "relay", "input": {"value": value}, **keys}


def told(site, reply):
    return site.ada.read("workflow", reply.workflow_id, "input")["input"]["messages"][0]["content"]


def replied(site, chat, definition):
    client = site.ada.client
    return written(client, client.add_turn(chat, "AGENT", definition=definition))


def two_entities(site):
    """A chat whose agent is told of both, and the one that has the canary."""
    chat = chat_of(site, "Hello.")
    made = [
        site.ada.mutate("createEntity", name=name, description=text, conversationId=chat.id)
        for name, text in (("Oslo", "A city."), ("Bob", 'He has a "canary".\nIt sings é.'))
    ]
    return chat, made[1]["id"]


def test_a_deleted_chats_notes_and_enrichments_leave_the_prompts_of_other_chats(site, remote):
    kept, doomed = with_notes(site, remote)
    reply = replied(site, kept, site.ada.define(relaying("say", "Fine.")))
    settle(site)
    before = told(site, reply)
    assert "note: On boats canary" in before
    assert "Known of Acme" in before
    site.ada.client.delete_conversation(doomed)
    site.services.deletion.purge()
    assert found(site) == []
    assert told(site, reply).split() == ["[forgotten]"] * 2
    assert site.ada.client.alternative(reply).content == "Fine."


def test_the_line_leaves_events_checkpoints_children_and_forks_and_no_other_does(any_site):
    site, client = any_site, any_site.ada.client
    chat, bob = two_entities(site)
    site.ada.define(relaying("hold", x("input")), name="child")
    graph = site.ada.define(
        relaying("first", x("input.messages"), set={"prompt": x("output")}),
        *(relaying(f"step{n}", n, dependsOn=["first"]) for n in range(35)),
        {"name": "child", "workflow": "child", "input": x("input")},
        output="Fine.",
    )
    replies = [replied(site, chat, one) for one in (graph, client.definition("adviser"))]
    branch = client.workflow(replies[0].workflow_id).current_branch_id
    fork = client.fork(branch, at_sequence=10, as_new_workflow=True)
    settle(site)
    assert "canary" in str(client.state(branch))
    finds = "query($text: String) { workflows(text: $text, purpose: GENERATION) { totalCount } }"
    assert (telling := client.graphql(finds, text="canary Oslo"))["workflows"]["totalCount"] >= 2
    list(client.calls(branch))

    client.delete_entity(bob)
    site.services.deletion.purge()
    assert found(site) == []
    for one in replies:
        assert told(site, one).split() == ["Known", "of", "Oslo:", "A", "city.", "[forgotten]"]
    seen = [client.state(branch), client.state(fork), client.modules(branch), *client.calls(branch)]
    assert "canary" not in str(seen)
    assert client.graphql(finds, text="canary") == {"workflows": {"totalCount": 0}}
    assert client.graphql(finds, text="forgotten Oslo") == telling
    assert "A city." in str(client.state(branch))
    assert problems(site.services) == []
    with Site("memory://", engine=False) as away:
        load(away, dump(site))
        assert told(away, replies[1]) == told(site, replies[1])
    site.restart()
    assert [site.ada.client.alternative(one).content for one in replies] == [
        one.content for one in replies
    ]


def test_a_run_that_is_under_way_is_named_and_waited_for(site):
    client = site.ada.client
    chat, bob = two_entities(site)
    asking = site.ada.define({"name": "q", "ask": {"prompt": "?"}})
    reply = client.add_turn(chat, "AGENT", definition=asking)
    branch = client.workflow(reply.workflow_id).current_branch_id
    client.delete_entity(bob)
    with pytest.raises(Unavailable, match=branch):
        site.services.deletion.purge()
    assert "canary" in told(site, reply)
    client.cancel(branch)
    site.services.deletion.purge()
    assert found(site) == []


def test_a_reply_that_repeats_the_line_stays_whole(site):
    chat, bob = two_entities(site)
    reply = replied(site, chat, site.ada.define(relaying("say", x("input.messages[0].content"))))
    site.ada.client.delete_entity(bob)
    site.services.deletion.purge()
    site.restart()
    assert "canary" in reply.content
    assert site.ada.client.alternative(reply).content == reply.content

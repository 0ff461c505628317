"""The guides and examples of the HTTP clients and of Pydantic AI."""

import runpy
from pathlib import Path

import pytest

from branchline import connect
from tests.support.models import CHAT, openai_reply
from tests.test_docs import code, shown

EXAMPLES = Path(__file__).parents[2] / "examples"
SAYINGS = {
    "Give one fact about owls.": "Owls hunt by ear.",
    "In French: Owls hunt by ear.": "Les hiboux chassent à l'oreille.",
    "In Dutch: Owls hunt by ear.": "Uilen jagen op het gehoor.",
    "In Dutch: Owls cannot move their eyes.": "Uilen kunnen hun ogen niet bewegen.",
    "refunded": "Order A1 is refunded.",
    "delivered": "Order A1 is delivered.",
}
TOOLS = {"Where is A1?": "look_up", "lost": "refund"}


@pytest.fixture
def example(monkeypatch):
    for name in ("MODEL", "OPENAI_MODEL", "ANTHROPIC_MODEL"):
        monkeypatch.delenv(name, raising=False)
    return lambda path: runpy.run_path(str(EXAMPLES / path))


@pytest.mark.parametrize("page", ["docs/model-calls.md", "docs/pydantic-ai.md"])
def test_a_guide_prints_what_it_shows(page, remote, tmp_path, monkeypatch, capsys):
    def answer(seen):
        said = seen.json["messages"][-1]["content"]
        calls = (
            [(f"call_{len(remote.seen)}", TOOLS[said], '{"order_id": "A1"}')]
            if said in TOOLS
            else ()
        )
        reply = openai_reply(SAYINGS.get(said), calls=calls)
        reply.headers = {"Connection": "close"}
        return reply

    remote.routes[CHAT] = answer
    monkeypatch.setenv("OPENAI_BASE_URL", f"{remote.url}/v1")
    monkeypatch.setenv("OPENAI_API_KEY", "a-key-for-the-stand-in")
    monkeypatch.setenv("MODEL", "openai-chat:m")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "guide.py").write_text(code(page))
    runpy.run_path(str(tmp_path / "guide.py"))
    assert capsys.readouterr().out == shown(page)


def test_the_panel_sends_only_the_request_that_changed(example):
    panel = example("sdk_calls/panel.py")
    with connect("memory://", app=panel["app"]) as client:
        run = client.start(definition=panel["panel"], input={"question": "Why hoot?"})
        client.wait(run, timeout=30)
        assert client.operation(run).result == "[scripted model] That is 15 words."
        client.wait(client.rerun(run, input={"question": "Why hoot?", "task": "Judge"}), timeout=30)
        assert client.operation(run).result == "[scripted model] That is 13 words."
        assert [call.module_name for call in client.calls(run)] == ["model.messages"]


def test_the_agent_refunds_once_approved_and_a_rerun_makes_no_call(example):
    agent = example("pydantic_agent/agent.py")
    with connect("memory://", app=agent["app"]) as client:
        run = client.start(definition=agent["support"], input={"question": "Where is A1?"})
        client.wait(run, timeout=30)
        client.respond(run, client.position(run).pending_interactions[0], True)
        client.wait(run, timeout=30)
        assert client.wait(client.rerun(run), timeout=30).status == "COMPLETED"
        assert client.operation(run).result == "[scripted model] Order A1 has been refunded."
        assert list(client.calls(run)) == []


def test_two_runs_of_the_agent_are_compared_by_what_its_model_said(example):
    agent = example("pydantic_agent/agent.py")
    with connect("memory://", app=agent["app"]) as client:
        first, again, other = (
            client.wait(
                client.start(definition=agent["support"], input={"question": asked}), timeout=30
            )
            for asked in ("Where is B2?", "Where is B2?", "Where is C3?")
        )
        for run, differs in [(again, False), (other, True)]:
            pairs = client.diff(first, run, calls=True).calls
            assert [(one.module_name, one.output_changed) for one in pairs] == [
                (f"support.{name}", differs) for name in ("model", "look_up", "model")
            ]

"""The support agent example, on its scripted model."""

from collections.abc import Iterable

from branchline.application.functions.declarations import WorkflowFunction, declaration_of
from branchline.cli.demo.example_files import load
from branchline.client.interface import Client
from branchline.client.new_events import completed
from branchline.client.values import Workflow
from branchline.domain.history.events import Status

example = load("support_agent", "agent.py")

_TITLE = "Demo: a support agent on a scripted model"
_METADATA = {"demo": "support_agent"}


def is_among(functions: Iterable[WorkflowFunction]) -> bool:
    return any(one is declaration_of(example.support) for one in functions)


def seed(client: Client) -> None:
    """One run that has ended, with a jump beside it, and one that waits for approval."""
    if any(one.metadata == _METADATA for one in client.workflows(search=_TITLE)):
        return
    run = _start(client, _TITLE, "Orders A1 and B2 have not come. Can I have my money back?")
    _approve_all(client, run)
    lost = completed("look_up", example.ORDERS[1].model_copy(update={"status": "lost"}))
    reason = "What if B2 is lost too?"
    client.jump(run, "look_up", rounds=[2], inject=[lost], reason=reason, name="both-lost")
    _approve_all(client, run)
    client.wait(_start(client, f"{_TITLE}, awaiting approval", "Where is order C3?"))


def _start(client: Client, title: str, question: str) -> Workflow:
    given = {"question": question, "model": example.SCRIPTED}
    return client.start(title, definition=example.support, input=given, metadata=_METADATA)


def _approve_all(client: Client, run: Workflow) -> None:
    while client.wait(run).status is Status.AWAITING_INPUT:
        for question in client.position(run).pending_interactions:
            client.respond(run, question, True)

"""A store with some of everything in it, to verify and to copy."""

import io

from branchline import completed
from branchline.application.access.caller import Caller, Scope
from branchline.bootstrap import Services
from branchline.cli.progress import StreamReporter
from branchline.domain.ids import IdKind
from tests.support.chat import talk, written
from tests.support.memory import settle


def problems(services):
    """As another process finds them, with nothing cached."""
    return [*Services(services.store).verifying(StreamReporter(io.StringIO())).problems()]


class Household:
    """Ada's things, at rest. Only those that `delete` takes say "canary"."""

    def __init__(self, site, remote):
        ada = site.ada
        self.client = client = ada.client
        self.services = site.services
        self.doomed = client.start("canary", idempotency_key="start")
        client.record(self.doomed, *(completed("m", set={"canary": n}) for n in range(400)))
        client.fork(self.doomed, at_sequence=100, reason="canary", idempotency_key="fork")
        ada.share(self.doomed.id)
        self.kept = client.start("kept")
        client.record(self.kept, *(completed("m", append={"seen": [n]}) for n in range(5)))
        client.fork(self.kept, at_sequence=3, make_current=False)

        self.tool = ada.tool(remote.url, secret="a-secret-value")
        self.service = ada.read("tool", self.tool, "service { id }")["service"]["id"]
        self.definition = ada.define({"name": "call", "tool": self.tool}, output="Hello.")
        self.chat = client.start_conversation("kept").id
        [turn] = talk(client, self.chat, "I work with Ada Lovelace.")
        reply = written(client, client.add_turn(self.chat, "AGENT", definition=self.definition))
        with self.services._chats.open(None, self.chat) as chat:
            self.generation = chat.alternatives[reply.id].generation.branch_id
        client.fork_conversation(turn)
        self.doomed_chat = client.start_conversation("canary").id
        talk(client, self.doomed_chat, "I met Canary Wharf there.", "Canary Wharf is far.")
        settle(site)
        self.services.stop_engine()
        for follower in self.services._followers:
            follower.stop()

    def delete(self):
        delete, ada = self.services.deletion.commands.delete, Caller("ada")
        delete(ada, IdKind.WORKFLOW, self.doomed.id)
        delete(ada, IdKind.CONVERSATION, self.doomed_chat)

    def forget(self):
        """An entity goes, and a definition with the tool that it needs."""
        [entity] = (one for one in self.client.entities() if "Lovelace" in one.name)
        self.client.delete_entity(entity)
        self.client.archive_definition(self.definition)
        self.client.graphql("mutation($id: ID!) { deleteTool(input: {id: $id}) }", id=self.tool)

    def erase_user(self):
        self.services.deletion.users.erase(Caller("root", frozenset({Scope.ADMIN})), "ada")

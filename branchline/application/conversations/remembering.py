"""Working memory: what an agent is given of a path."""

from typing import NamedTuple

from branchline.application.caller import Caller
from branchline.application.conversations.trees import Said, Trees
from branchline.domain.conversations.conversation import Alternative, Conversation
from branchline.domain.conversations.facts import Speaker
from branchline.domain.json_values import Json

_TURNS = 10
_ROLES = {Speaker.USER: "user", Speaker.AGENT: "assistant"}


class WorkingMemory(NamedTuple):
    recent: list[Said]

    @property
    def total_tokens(self) -> int:
        return sum(-(-len((one.content or "").encode()) // 4) for one in self.recent)

    @property
    def as_input(self) -> dict[str, Json]:
        written = [one for one in self.recent if one.content is not None]
        return {
            "messages": [{"role": _ROLES[one.speaker], "content": one.content} for one in written]
        }


class Remembering:
    def __init__(self, trees: Trees) -> None:
        self._trees = trees

    def current(self, caller: Caller, conversation_id: str) -> WorkingMemory:
        with self._trees.open(caller, conversation_id) as conversation:
            return self.assemble(conversation, conversation.tip, conversation.process_id)

    def assemble(
        self, conversation: Conversation, tip: Alternative | None, process_id: str | None
    ) -> WorkingMemory:
        path = conversation.path_to(tip)
        return WorkingMemory(
            self._trees.said(conversation, path.between(len(path) - _TURNS, len(path)))
        )

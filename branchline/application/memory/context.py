"""What memory's use cases and handlers share: the model, the knowledge store, and committing."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import msgspec

from branchline.application.catalog.tool_calls import ToolCalls
from branchline.application.conversations.repository import ConversationRepository
from branchline.application.execution.attempts import Call, CallCost
from branchline.application.execution.service import Execution
from branchline.application.memory.ports import Episode, Knowledge, Match, Model
from branchline.application.memory.remote_use import RemoteUse
from branchline.application.memory.repository import (
    ERA_PREFIX,
    FORGETTING_PREFIX,
    MemoryChange,
    UserMemories,
    conversations_forgotten,
    namespace_of,
)
from branchline.application.storage.feed import patiently
from branchline.application.storage.tombstones import erasure
from branchline.application.storage.transactions import Decision
from branchline.domain.conversations.conversation import Conversation
from branchline.domain.errors import Unavailable
from branchline.domain.execution.evaluation import Failure
from branchline.domain.facts import Fact
from branchline.domain.json_values import Json, as_text
from branchline.domain.memory.names import Findings
from branchline.domain.metrics import Dimensions, Metric

T = TypeVar("T")


def json_reply(reply: str, shape: type[T]) -> T:
    """Models often put a fence or a few words around their JSON."""
    inner = reply[reply.find("{") : reply.rfind("}") + 1]
    try:
        return msgspec.json.decode(inner, type=shape)
    except (msgspec.DecodeError, RecursionError) as error:
        raise malformed(f"is not the JSON that was asked for: {error}") from None


def text_reply(reply: str) -> str:
    if not reply.strip():
        raise malformed("is empty")
    return reply.strip()


def malformed(how: str) -> Failure:
    return Failure("InvalidOutput", f"The model's reply {how}.", permanent=False)


_OUTAGES = ("Unreachable", "RateLimited", "ServiceError")
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 60.0


@dataclass(frozen=True)
class MemoryContext:
    execution: Execution
    repository: ConversationRepository
    user_memories: UserMemories
    knowledge: Knowledge
    tool_calls: ToolCalls

    async def model(self, call: Call, cost: CallCost) -> Model | None:
        """As it is set now, so that a job that failed can be retried with another."""

        def chosen() -> str | None:
            with self.user_memories.open(call.origin.owner_id) as memory:
                return memory.preferences.tool_id

        cost.source = "memory"
        if (tool_id := await patiently(chosen)) is None:
            return None

        async def once_up(given: Json) -> Json:
            """An outage costs nothing, and must not leave a failed job for every turn."""
            pause = _FIRST_PAUSE
            while True:
                try:
                    return await self.tool_calls.call_within(call, cost, tool_id, given)
                except Failure as why:
                    is_outage = why.kind in _OUTAGES and not why.permanent and not cost.usage
                    if not is_outage or await patiently(chosen) != tool_id:
                        raise
                    await asyncio.sleep(min(max(pause, why.retry_after), _LONGEST_PAUSE))
                    pause = min(2 * pause, _LONGEST_PAUSE)

        async def ask(instructions: str, text: str) -> str:
            messages = [
                {"role": "system", "content": instructions},
                {"role": "user", "content": text},
            ]
            output = await once_up({"messages": messages})
            if isinstance(output, dict) and output.get("toolCalls"):
                raise malformed("calls tools. Give memory a model tool that offers none")
            return as_text(output.get("text", output) if isinstance(output, dict) else output)

        return ask

    async def search(
        self, user_id: str, query: str, limit: int, conversation_id: str | None = None
    ) -> list[Match]:
        def read() -> tuple[str, set[str]]:
            with self.user_memories.open(user_id) as memory:
                return namespace_of(user_id, memory.era), memory.hidden

        namespace, hidden = await asyncio.to_thread(read)
        searching = self.knowledge.search(namespace, query, limit, conversation_id, hidden)
        return await self._measured(user_id, searching)

    async def era(self, user_id: str) -> int:
        def read() -> int:
            with self.user_memories.open(user_id) as memory:
                return memory.era

        return await patiently(read)

    async def add(
        self, user_id: str, era: int, episodes: Sequence[Episode], model: Model | None
    ) -> list[Findings]:
        """`era` is from before the episodes were read, so that none gets into a later one."""
        hidden = partial(self.user_memories.hidden, user_id)
        history, namespace = self.execution.history, namespace_of(user_id, era)
        if self.knowledge.is_remote:
            await patiently(partial(RemoteUse(history.journal).note, namespace, history.clock()))
        adding = self.knowledge.add(namespace, episodes, model, hidden)
        try:
            return await self._measured(user_id, adding)
        finally:
            if self.knowledge.is_remote:
                await asyncio.to_thread(self._erase_if_late, user_id, era, episodes)

    def _erase_if_late(self, user_id: str, era: int, episodes: Sequence[Episode]) -> None:
        """A remote store cannot refuse what was deleted meanwhile, and its purge may be over."""
        with self.user_memories.open(user_id) as memory:
            if memory.era != era:
                ids = [f"{ERA_PREFIX}{era}"]
            elif memory.hidden.isdisjoint(one.group_id for one in episodes):
                return
            else:
                ids = [f"{FORGETTING_PREFIX}{memory.forgot_at}"]
        history = self.execution.history
        now = history.clock()
        # With a second fact, since an order must not be the log's newest entry.
        history.journal.save_at_ends(
            erasure(user_id, ids, now), conversations_forgotten(user_id, [], now)
        )

    async def _measured(self, user_id: str, work: Awaitable[T]) -> T:
        began, result = time.perf_counter(), await work
        values = {Metric.KNOWLEDGE_DURATION: round((time.perf_counter() - began) * 1e3, 3)}
        self.execution.metric_values.record("memory", values, Dimensions(user_id, user_id))
        return result

    async def when_up(self, use: Callable[[], Awaitable[T]], cost: CallCost | None = None) -> T:
        """An outage of the knowledge store uses up no attempt, unless a model has been called."""
        while True:
            try:
                return await use()
            except Unavailable as error:
                if cost and cost.tool_id:
                    raise Failure("Unavailable", error.message, permanent=False) from None
                await asyncio.sleep(error.retry_after or 1)

    async def keep_drawn(
        self, user_id: str, forgot_at: int, act: Callable[[MemoryChange], object]
    ) -> bool:
        """Keep a text that was drawn from the memory, unless that has lost anything since."""

        def decide(held: ExitStack) -> Decision[bool]:
            change = self._change(user_id, held)
            if is_fresh := change.memory.forgot_at == forgot_at:
                act(change)
            return Decision(change.facts, is_fresh, None)

        return await patiently(partial(self.execution.history.transactions.run_once, decide))

    async def conclude(
        self, conversation_id: str, act: Callable[[Conversation, MemoryChange], Sequence[Fact]]
    ) -> None:
        """Change a conversation and its owner's memory in one commit."""

        def decide(held: ExitStack) -> Decision[None]:
            conversation = held.enter_context(self.repository.open(None, conversation_id))
            change = self._change(conversation.started.owner_id, held)
            return Decision([*act(conversation, change), *change.facts], None, None)

        await patiently(partial(self.execution.history.transactions.run_once, decide))

    def _change(self, user_id: str, held: ExitStack) -> MemoryChange:
        return MemoryChange(
            held.enter_context(self.user_memories.open(user_id)),
            user_id,
            self.execution.history.clock(),
        )

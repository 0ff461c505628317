"""Fetching the inputs, results and state that a transcript is made from."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime

from branchline.application.calls.edited_inputs import EditedInputs
from branchline.application.execution.queries import RunQueries
from branchline.application.execution.runs import Runs
from branchline.domain.calls.events import THREAD_RECORD, sent_as
from branchline.domain.calls.exchanges import Exchange, output_of
from branchline.domain.calls.messages import Message, as_message
from branchline.domain.definitions.graph import Module, tool_handler
from branchline.domain.deletion import WasDeleted
from branchline.domain.execution.evaluation import Failure
from branchline.domain.functions.arguments import INPUT_EDITS
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Event, EventType
from branchline.domain.json_values import Json

MODEL_TOOLS = (tool_handler("openai"), tool_handler("anthropic"))


class TranscriptValues:
    def __init__(
        self,
        runs: Runs,
        queries: RunQueries,
        branch: Branch,
        inputs: EditedInputs,
        prompts_of: Callable[[str, Json, datetime], list[tuple[str, Json]]],
    ) -> None:
        self._runs, self._queries, self._history = runs, queries, runs.history
        self._branch, self._inputs, self._prompts_of = branch, inputs, prompts_of
        self._endings: dict[int, Event] = {}

    def input(self, exchange: Exchange) -> Json:
        if exchange.sequence == 0:
            return self._queries.branch_input(self._branch)
        return self.input_at(self._event(exchange.sequence))

    def input_at(self, event: Event) -> Json:
        executed = self._branch.is_executed
        if self._inputs.has(event.sequence):
            return self._inputs.at(event.sequence, lambda at: self._event(at).data)
        if not executed or "input" in event.data:
            return stored_input(event, executed=executed)
        try:
            return self._queries.input_of(self._branch, event.sequence)
        except (Failure, WasDeleted):  # with its definition erased, the reply still shows
            return None

    def outputs(self, sequences: Sequence[int]) -> dict[int, Json]:
        events = self._history.lineages.at(self._branch.origin, sequences)
        self._endings |= {one.sequence: one for one in events}
        return {one.sequence: output_of(one, executed=self._branch.is_executed) for one in events}

    def state(self, sequence: int, key: str) -> Json:
        return self._history.queries.state(self._branch, sequence, [key]).get(key)

    def prompts(self, exchange: Exchange, given: Json) -> list[Message]:
        if not (exchange.is_model and exchange.sequence and self._branch.is_executed):
            return []
        start = self._event(exchange.sequence)
        [maker] = self._history.repository.known_branches([start.branch_id])
        module = modules_of(self._runs, maker).get(exchange.name)
        if not (module and module.tool_id and module.handler in MODEL_TOOLS):
            return []
        prompts = self._prompts_of(module.tool_id, given, start.timestamp)
        return [as_message(role, said) for role, said in prompts]

    def _event(self, sequence: int) -> Event:
        known = self._endings.get(sequence)
        return known or self._history.lineages.at(self._branch.origin, [sequence])[0]


def modules_of(runs: Runs, branch: Branch) -> Mapping[str, Module]:
    if plan := branch.origin.plan:
        with suppress(WasDeleted):
            return runs.definitions.graph(plan.definition_id).modules
    return {}


def stored_input(event: Event, *, executed: bool) -> Json:
    """As far as the event has it. The edits of an input have its new messages."""
    data = event.data
    if not isinstance(data, dict) or THREAD_RECORD in data:
        return None
    if not executed and event.type is not EventType.MODULE_STARTED:
        return None
    if executed or sent_as(data) or "input" in data:
        return data.get("input", data.get(INPUT_EDITS))
    return {key: one for key, one in data.items() if key != "requestId"} or None

"""Telling in advance whether a definition could run."""

from collections.abc import Collection
from typing import NamedTuple

from branchline.application.access.caller import Caller
from branchline.application.access.sharing import are_shared
from branchline.application.catalog.repository import Entries
from branchline.application.execution.definitions import Definitions
from branchline.application.execution.stored_definitions import are_archived
from branchline.application.storage.journal import Journal
from branchline.domain.catalog.dependencies import HealthStatus, Obstacle, ToolChain
from branchline.domain.definitions.graph import BUILT_IN, function_handler, tool_handler
from branchline.domain.errors import quoted

_ARCHIVED = Obstacle("This definition is archived.", "Save it again, or use another.")


class Problem(NamedTuple):
    module_name: str | None
    obstacle: Obstacle
    status: HealthStatus


class Health:
    def __init__(self, journal: Journal, entries: Entries, definitions: Definitions) -> None:
        self._journal = journal
        self._entries = entries
        self._definitions = definitions

    def of_definition(self, caller: Caller, definition_id: str) -> list[Problem]:
        """As things stand for the caller, who is the one that would run it."""
        graph, handlers = self._definitions.graph(definition_id), self._definitions.handlers()
        chains = {tool_id: self._entries.chain(tool_id) for tool_id in graph.tool_ids}
        is_offered = self._definitions.known(definition_id).owner_id == caller.user_id and any(
            are_shared(self._journal, [definition_id])
        )
        problems = []
        if are_archived(self._journal, [definition_id])[0]:
            problems.append(Problem(None, _ARCHIVED, HealthStatus.ERROR))
        if graph.function and self._lacks(graph.function, handlers):
            problems.append(Problem(None, _not_loaded(graph.function), HealthStatus.WARNING))
        for name, module in graph.modules.items():
            chain = chains.get(module.tool_id or "")
            if module.tool_id and (
                obstacle := self._entries.obstacle(caller.user_id, module.tool_id, chain)
            ):
                status = HealthStatus.ERROR if module.required else HealthStatus.WARNING
                problems.append(Problem(name, obstacle, status))
            elif module.handler and handlers is not None and module.handler not in handlers:
                problems.append(Problem(name, _unserved(module.handler), HealthStatus.WARNING))
            elif is_offered and chain and not chain.tool.shared:
                problems.append(Problem(name, _private(chain), HealthStatus.WARNING))
        return problems

    def _lacks(self, function: str, handlers: Collection[str] | None) -> bool:
        if handlers is not None:
            return function_handler(function) not in handlers
        functions = self._definitions.functions()
        return functions is not None and function not in functions

    def of_tool(self, caller: Caller, tool_id: str) -> list[Problem]:
        chain, handlers = self._entries.chain(tool_id), self._definitions.handlers()
        if obstacle := self._entries.obstacle(caller.user_id, tool_id, chain):
            return [Problem(None, obstacle, HealthStatus.ERROR)]
        handler = tool_handler(chain.tool.spec.adapter) if chain else ""
        is_served = handlers is None or handler in handlers
        return [] if is_served else [Problem(None, _unserved(handler), HealthStatus.WARNING)]


def overall(problems: list[Problem]) -> HealthStatus:
    order = list(HealthStatus)
    return max((one.status for one in problems), key=order.index, default=HealthStatus.HEALTHY)


def _unserved(handler: str) -> Obstacle:
    if not handler.startswith(BUILT_IN):
        reason = f"No running worker has the handler {quoted(handler)}, so its calls would wait."
        return Obstacle(reason, "Start a server or a worker with the app that has it.")
    adapter = handler.removeprefix(tool_handler(""))
    package = "the plug-in" if "/" in adapter else f"Branchline's `{adapter}` extra"
    reason = f"No running worker has the {adapter} adapter, so its calls would wait."
    return Obstacle(reason, f"Install {package} where the workflows run, and restart.")


def _not_loaded(function: str) -> Obstacle:
    reason = f"The workflow function {quoted(function)} is not loaded, so its runs would wait."
    return Obstacle(reason, "Start a server or a worker with the app that has it.")


def _private(chain: ToolChain) -> Obstacle:
    reason = f"This definition is shared and tool {quoted(chain.tool.name)} is not."
    return Obstacle(reason, "Share the tool, or others' runs will fail at it.", chain.tool.owner_id)

"""Turning a result that was injected in Branchline into the writes of a node's task.

Those include the node's edges, which only the graph can work out: a conditional one has to see the
new result.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import BaseCheckpointSaver, CheckpointTuple, DeltaChannelHistory
from langgraph.graph.state import CompiledStateGraph
from langgraph.types import Command, StateSnapshot

from branchline.integrations.langgraph import names
from branchline.integrations.langgraph.views import unwrapped

Graph = CompiledStateGraph[Any, Any, Any, Any]


class Result(NamedTuple):
    task_id: str
    path: str
    writes: list[tuple[str, Any]]


class Rehearsal(BaseCheckpointSaver[Any]):
    """A saver of one checkpoint that stores nothing, on which the graph updates its state."""

    def __init__(
        self,
        saver: BaseCheckpointSaver[Any],
        load: Callable[[], CheckpointTuple],
        graph: Graph,
        config: RunnableConfig,
    ) -> None:
        super().__init__(serde=saver.serde)
        self._saver, self._load = saver, load
        self._graph = graph.copy({"checkpointer": self})
        given = {
            key: value
            for key, value in config["configurable"].items()
            if key == "__pregel_runtime" or not key.startswith(("__pregel", "checkpoint_"))
        }
        self._config: RunnableConfig = {"configurable": given}
        self._writes: list[tuple[str, Any]] = []

    def results(self, outputs: Sequence[tuple[str, Any]]) -> list[Result]:
        found = []
        for result, node, update in self._due(self._graph.get_state(self._config), outputs):
            self._graph.update_state(self._config, update, node, result.task_id)
            found.append(self._with_writes(result))
        return found

    async def aresults(self, outputs: Sequence[tuple[str, Any]]) -> list[Result]:
        found = []
        for result, node, update in self._due(await self._graph.aget_state(self._config), outputs):
            await self._graph.aupdate_state(self._config, update, node, result.task_id)
            found.append(self._with_writes(result))
        return found

    def _due(
        self, state: StateSnapshot, outputs: Sequence[tuple[str, Any]]
    ) -> Iterator[tuple[Result, str, Any]]:
        """A result for a node that is not due is only an edit."""
        writes = self._load().pending_writes or ()
        finished = {task_id for task_id, channel, _ in writes if channel not in names.CONTROL}
        tasks = [task for task in state.tasks if task.id not in finished]
        for node, given in outputs:
            output = given if "output" in self._graph.channels else unwrapped(given)
            if task := next((one for one in tasks if one.name == node), None):
                tasks.remove(task)
                update = output or None
                if isinstance(output, dict) and "goto" in output.keys() - self._graph.channels:
                    update = Command(goto=output.pop("goto"), update=output)
                parts = (
                    f"{part:010d}" if isinstance(part, int) else str(part) for part in task.path
                )
                yield Result(task.id, "~" + ", ".join(parts), []), node, update

    def _with_writes(self, result: Result) -> Result:
        writes, self._writes = self._writes, []
        return result._replace(writes=writes or [(names.NO_WRITES, None)])

    def get_tuple(self, config: RunnableConfig) -> CheckpointTuple:
        return self._load()

    def put(self, config: RunnableConfig, *_: Any, **__: Any) -> RunnableConfig:
        return config

    def put_writes(
        self, config: RunnableConfig, writes: Sequence[tuple[str, Any]], *_: Any, **__: Any
    ) -> None:
        self._writes += writes

    def get_delta_channel_history(self, **given: Any) -> Mapping[str, DeltaChannelHistory]:
        return self._saver.get_delta_channel_history(**given)

    def get_next_version(self, current: Any, channel: None) -> Any:
        return self._saver.get_next_version(current, channel)

    async def aget_tuple(self, config: RunnableConfig) -> CheckpointTuple:
        return self._load()

    async def aput(self, config: RunnableConfig, *_: Any, **__: Any) -> RunnableConfig:
        return config

    async def aput_writes(
        self, config: RunnableConfig, writes: Sequence[tuple[str, Any]], *_: Any, **__: Any
    ) -> None:
        self._writes += writes

    async def aget_delta_channel_history(self, **given: Any) -> Mapping[str, DeltaChannelHistory]:
        return await self._saver.aget_delta_channel_history(**given)

"""Saved definitions."""

from datetime import datetime
from typing import Self

import strawberry
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.application.execution.stored_definitions import are_archived
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.schema.catalog.entries import Health
from branchline.schema.context import Info
from branchline.schema.execution.enums import ModuleKind
from branchline.schema.fields import optional_id, resolver


@strawberry.type(description="One module's dependence on another of the same list.")
class DefinitionEdge:
    source: str = field(description="The module that goes first.")
    target: str = field(description="The module that waits for it.")
    data_flow: bool = field(description="Whether data passes along it, and not just order.")


@strawberry.type(description="A module's place in a definition.")
class DefinitionModule:
    name: str = field(description="Unique in the definition.")
    kind: ModuleKind = field(description="What it does.")
    step_id: str | None = field(description="Its step, or else that of its container.")
    container: str | None = field(description="The group or fan-out that it is inside.")
    tool_id: ID | None = field(description="The tool that it calls.")
    loops: bool = field(description="Whether it runs in rounds.")


@strawberry.type(description="One version of a graph of modules. It never changes.")
class Definition:
    id: ID = field(description="`def_` and a UUIDv7. Each version has its own.")
    name: str = field(description="Shared by all versions.")
    owner_id: ID = field(description="The user who saved it.")
    version: int = field(description="From 1.")
    document: JSON = field(description="The definition as it was saved, as an object.")
    created_at: datetime = field(description="When this version was saved.")
    warnings: list[str] = field(
        default_factory=list,
        description="Where the YAML probably says something that was not meant. The text is not "
        "kept, so only the result of `saveDefinition` has any.",
    )

    @classmethod
    def of(cls, saved: DefinitionSaved) -> Self:
        return cls(
            id=ID(saved.originator_id),
            name=saved.name,
            owner_id=ID(saved.owner_id),
            version=saved.version,
            document=saved.document,
            created_at=saved.timestamp,
        )

    @resolver("Whether every user can read and run this version.")
    async def shared(self, info: Info) -> bool:
        return bool(await info.context.shares.load(self.id))

    @resolver("If so, it is no longer listed and starts no new workflow.")
    async def archived(self, info: Info) -> bool:
        return (await info.context.read(are_archived, info.context.history.journal, [self.id]))[0]

    @resolver("Whether you could run it now.")
    async def health(self, info: Info) -> Health:
        context = info.context
        judge = context.catalog.health.of_definition
        return Health.of(await context.read_as_caller(judge, self.id))

    @resolver("Every dependence, the implied ones too.")
    async def edges(self, info: Info) -> list[DefinitionEdge]:
        graph = await info.context.read(info.context.execution.definitions.graph, self.id)
        return [
            DefinitionEdge(source=edge.source, target=edge.target, data_flow=edge.data_flow)
            for edge in graph.edges
        ]

    @resolver("Every module at any depth, in the order written.")
    async def modules(self, info: Info) -> list[DefinitionModule]:
        graph = await info.context.read(info.context.execution.definitions.graph, self.id)
        return [
            DefinitionModule(
                name=module.name,
                kind=ModuleKind(module.kind),
                step_id=module.step,
                container=module.container,
                tool_id=optional_id(module.tool_id),
                loops=module.loops,
            )
            for module in graph.modules.values()
        ]

"""The catalog's entries. Each fact holds the whole entry, so the last one is all of it."""

from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum
from typing import Generic, TypeAlias, TypeVar

from msgspec import Struct

from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind
from branchline.domain.json_values import Json


class ServiceType(StrEnum):
    HTTP = "HTTP"
    OPENAI = "OPENAI"
    ANTHROPIC = "ANTHROPIC"
    MCP = "MCP"
    GRAPH = "GRAPH"
    PLUGIN = "PLUGIN"


class _Spec(Struct, frozen=True, omit_defaults=True, tag_field="kind"):
    """The names and tags of these are stored."""


class Secret(_Spec, frozen=True, tag="secret"):
    value_id: str
    """The id of its encrypted value."""


class ServiceTemplate(_Spec, frozen=True, tag="service_template"):
    type: ServiceType
    connection: Json


class Service(_Spec, frozen=True, tag="service"):
    type: ServiceType
    connection: Json
    secret_id: str | None = None
    template_id: str | None = None

    @property
    def adapter(self) -> str:
        """Names the code that speaks to it, and the queue of its calls. It never changes."""
        is_plugin = self.type is ServiceType.PLUGIN
        return f"plugin/{self.connection['adapter']}" if is_plugin else self.type.lower()


class ToolTemplate(_Spec, frozen=True, tag="tool_template"):
    type: ServiceType
    operation: Json
    input_schema: Json = None
    output_schema: Json = None


class Tool(_Spec, frozen=True, tag="tool"):
    adapter: str
    service_id: str
    operation: Json
    input_schema: Json = None
    output_schema: Json = None
    template_id: str | None = None
    code: str | None = None
    """Once it is deleted, the hash by which a rerun knows that its results still hold."""


class Webhook(_Spec, frozen=True, tag="webhook"):
    url: str
    events: tuple[str, ...]
    attempts: int
    value_id: str
    """The id of its encrypted signing key."""
    since: dict[str, int]
    """For each of `events`, the position of the log after which it applies."""


Spec: TypeAlias = Secret | Service | Tool | ServiceTemplate | ToolTemplate | Webhook
S_co = TypeVar("S_co", bound=Spec, covariant=True)

KINDS: dict[type, IdKind] = {
    Secret: IdKind.SECRET,
    Service: IdKind.SERVICE,
    Tool: IdKind.TOOL,
    ServiceTemplate: IdKind.SERVICE_TEMPLATE,
    ToolTemplate: IdKind.TOOL_TEMPLATE,
    Webhook: IdKind.WEBHOOK,
}
ENTRY_PREFIXES = tuple(KINDS.values())
PERSONAL = (IdKind.SECRET, IdKind.WEBHOOK)
"""Never shared, and to other users never there."""


@dataclass(frozen=True)
class Entry(Fact, Generic[S_co]):
    owner_id: str
    name: str
    description: str | None
    created_at: datetime
    spec: S_co
    shared: bool = False
    was_shared: bool = False
    """If so, other users may know of it, and a failure may name it to them."""
    removed: bool = False
    """Deleted, or for a template archived."""

    @property
    def id(self) -> str:
        return self.originator_id

    @property
    def kind(self) -> IdKind:
        return KINDS[type(self.spec)]

    @property
    def is_template(self) -> bool:
        return isinstance(self.spec, ServiceTemplate | ToolTemplate)

    @property
    def references(self) -> list[str]:
        """The entries that it cannot work without. A template is not one."""
        if isinstance(self.spec, Tool):
            return [self.spec.service_id]
        secret_id = self.spec.secret_id if isinstance(self.spec, Service) else None
        return [secret_id] if secret_id else []

    def is_open_to(self, user_id: str) -> bool:
        return self.shared or self.owner_id == user_id

    def emptied(self) -> "Entry[Spec]":
        """Without any text that its owner wrote."""
        spec: Spec = self.spec
        match spec:
            case Tool():
                spec = Tool(spec.adapter, spec.service_id, {}, code=spec.code)
            case Service():
                is_plugin = spec.type is ServiceType.PLUGIN
                connection = {"adapter": spec.connection["adapter"]} if is_plugin else {}
                spec = Service(spec.type, connection)
            case Webhook():
                spec = Webhook("", spec.events, spec.attempts, spec.value_id, {})
        entry: Entry[Spec] = self
        return replace(entry, name="", description=None, spec=spec)


@dataclass(frozen=True)
class Relied(Fact):
    """All the entries that one of a user's settings now needs."""

    owner_id: str
    setting: str
    entry_ids: list[str]

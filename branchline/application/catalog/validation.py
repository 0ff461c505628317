"""From what a caller gave, and the entry or template that it starts from, to a checked spec."""

import base64
import secrets
from typing import Any, TypeVar

from msgspec import UNSET, Struct, structs

from branchline.application.access.audit import audited
from branchline.application.access.caller import Caller
from branchline.application.catalog.repository import Entries
from branchline.application.history.service import History
from branchline.domain.access import Action
from branchline.domain.catalog import settings
from branchline.domain.catalog.entries import (
    KINDS,
    Entry,
    Secret,
    Service,
    ServiceTemplate,
    ServiceType,
    Spec,
    Tool,
    ToolTemplate,
    Webhook,
)
from branchline.domain.catalog.webhook_notices import NOTICE_TYPES
from branchline.domain.definitions.language import MAX_NAME
from branchline.domain.errors import BadInput, LimitExceeded, NotFound, RuleViolation
from branchline.domain.facts import Fact
from branchline.domain.ids import parse_id
from branchline.domain.json_values import Json, checked, checked_text

S = TypeVar("S", bound=Spec)

_DEFAULT_ATTEMPTS, _MOST_ATTEMPTS = 16, 100
_LONGEST_SECRET = 65_536


class EntryFields(Struct, frozen=True, kw_only=True, rename="camel"):
    """The fields of a create or an update. One that is UNSET keeps what it has."""

    name: Any = UNSET
    description: Any = UNSET
    type: Any = UNSET
    connection: Any = UNSET
    secret_id: Any = UNSET
    service_id: Any = UNSET
    operation: Any = UNSET
    input_schema: Any = UNSET
    output_schema: Any = UNSET
    template_id: Any = UNSET
    url: Any = UNSET
    events: Any = UNSET
    attempts: Any = UNSET


class EntryDraft:
    """One attempt at one entry. `facts` must be committed with it."""

    def __init__(
        self, history: History, entries: Entries, caller: Caller, given: EntryFields
    ) -> None:
        self._history = history
        self._entries = entries
        self._caller = caller
        self._given = given
        self.facts: list[Fact] = []

    def labels(self, old: Entry[Spec] | None) -> tuple[str, str | None]:
        name = checked_text(self._field("name", old), "name")
        if not name or not name.strip() or len(name) > MAX_NAME:
            raise BadInput(f"A name has 1 to {MAX_NAME} characters.", field="name")
        return name, checked_text(self._field("description", old), "description")

    def spec(self, kind: type, old: Any, value_id: str) -> Spec:
        """`value_id` is for a kind that has a value in `SecretValues`."""
        if kind is Service:
            return self._service(old)
        if kind is Tool:
            return self._tool(old)
        if kind is Webhook:
            return self._webhook(old, value_id)
        if kind is Secret:
            return Secret(value_id)
        of_type = self._type(old)
        if kind is ServiceTemplate:
            return ServiceTemplate(of_type, self._connection(of_type, old, partial=True))
        return ToolTemplate(of_type, *self._operation(of_type, old, partial=True))

    def with_new_secret(self, service: Service, name: str, secret_id: str, value_id: str) -> Spec:
        """The secret is named after its service."""
        if self._given.secret_id not in (UNSET, None):
            raise BadInput("Give secretId or secretValue, not both.", field="secretValue")
        now, name = self._history.clock(), f"{name} key"[:MAX_NAME]
        owner_id = self._caller.user_id
        self.facts.append(Entry(secret_id, 1, now, owner_id, name, None, now, Secret(value_id)))
        return structs.replace(service, secret_id=secret_id)

    def _service(self, old: Service | None) -> Service:
        template = self._template(ServiceTemplate)
        base = old or (template.spec if template else None)
        of_type = self._type(base)
        secret_id = self._field("secret_id", old)
        if secret_id is not None:
            secret_id = self._claimed(Secret, secret_id, "secretId").id
        source = old.template_id if old else getattr(template, "id", None)
        new = Service(of_type, self._connection(of_type, base), secret_id, source)
        if old and new.adapter != old.adapter:
            raise _fixed_type("connection.adapter", "A service keeps its adapter.")
        return new

    def _tool(self, old: Tool | None) -> Tool:
        template = self._template(ToolTemplate)
        if old and self._given.service_id in (UNSET, old.service_id):
            service: Entry[Service] | None = self._entries.each([old.service_id])[0]
            if service is None:
                message = "This tool's service has been erased. Give it another."
                raise NotFound(message, field="serviceId")
        else:
            service = self._claimed(Service, self._given.service_id, "serviceId")
        if old and old.adapter != service.spec.adapter:
            raise _fixed_type("serviceId", "A tool can move only to a service of the same type.")
        if template and template.spec.type is not service.spec.type:
            raise _fixed_type("templateId", f"This template is for {template.spec.type} services.")
        parts = self._operation(service.spec.type, old or (template.spec if template else None))
        source = old.template_id if old else getattr(template, "id", None)
        return Tool(service.spec.adapter, service.id, *parts, source)

    def _webhook(self, old: Webhook | None, value_id: str) -> Webhook:
        try:
            url = settings.web_address(checked_text(self._field("url", old), "url") or "")
        except ValueError as error:
            raise BadInput(f"{error}.", field="url") from None
        events = tuple(dict.fromkeys(self._field("events", old) or ()))
        if not events or not set(events) <= set(NOTICE_TYPES):
            raise BadInput(f"Name one or more of {', '.join(NOTICE_TYPES)}.", field="events")
        attempts = self._field("attempts", old)
        attempts = _DEFAULT_ATTEMPTS if attempts is None else attempts
        if not 1 <= attempts <= _MOST_ATTEMPTS:
            raise BadInput(f"Expected 1 to {_MOST_ATTEMPTS}.", field="attempts")
        known, now = old.since if old else {}, self._history.journal.position()
        # One that was imported hears of nothing until it is given a key.
        since = {name: known.get(name, now) for name in events} if value_id else {}
        return Webhook(url, events, attempts, value_id, since)

    def _type(self, base: Service | ServiceTemplate | ToolTemplate | None) -> ServiceType:
        if (name := self._field("type", base)) is None:
            raise BadInput("Give a type, or a template that has one.", field="type")
        if base and name != base.type:
            raise _fixed_type("type", f"The template is for {base.type} services.")
        return ServiceType(name)

    def _connection(self, of_type: ServiceType, base: object, *, partial: bool = False) -> Json:
        connection = self._object("connection", base)
        settings.check_shape(settings.SHAPES[of_type][0], connection, "connection", partial=partial)
        return connection

    def _operation(
        self, of_type: ServiceType, base: object, *, partial: bool = False
    ) -> tuple[Json, Json, Json]:
        operation = self._object("operation", base)
        settings.check_shape(settings.SHAPES[of_type][1], operation, "operation", partial=partial)
        given = self._json(self._field("input_schema", base), "inputSchema")
        made = self._json(self._field("output_schema", base), "outputSchema")
        settings.check_schema(given, "inputSchema")
        settings.check_schema(made, "outputSchema")
        return operation, given, made

    def _object(self, name: str, base: object) -> Json:
        """A template's keys fill in those not given. An update replaces the whole object."""
        value = self._json(self._field(name, base), name)
        if self._given.template_id and isinstance(value, dict):
            return getattr(base, name) | value
        return {} if value is None else value

    def _template(self, kind: type[S]) -> Entry[S] | None:
        if not self._given.template_id:
            return None
        found = self._entries.usable(self._caller, kind, self._given.template_id, "templateId")
        now = self._history.clock()
        self.facts += audited(Action.TEMPLATE_COPIED, self._caller, found.owner_id, found.id, now)
        return found

    def _claimed(self, kind: type[S], entry_id: str, field: str) -> Entry[S]:
        entry_id = parse_id(KINDS[kind], entry_id, field)
        self.facts += self._entries.claims([entry_id], self._history.clock())
        return self._entries.usable(self._caller, kind, entry_id, field)

    def _field(self, name: str, base: object) -> Any:
        value = getattr(self._given, name)
        return getattr(base, name, None) if value is UNSET else value

    def _json(self, value: Json, field: str) -> Json:
        return checked(value, field, self._history.limits.max_json_depth)


def checked_secret(value: str, field: str) -> str:
    if not (checked_text(value, field) or "").strip():
        raise BadInput("A secret cannot be empty.", field=field)
    if len(value) > _LONGEST_SECRET:
        raise LimitExceeded(f"A secret has at most {_LONGEST_SECRET} characters.", field=field)
    return value


def new_signing_key() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def _fixed_type(field: str, message: str) -> RuleViolation:
    return RuleViolation(message, field=field, rule="service-type")

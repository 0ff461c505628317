"""The catalog's mutations, and their inputs."""

import asyncio
from enum import Enum
from typing import Annotated, Any

import strawberry
from msgspec import UNSET
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.application.catalog.validation import EntryFields, new_signing_key
from branchline.domain.ids import IdKind, kind_among
from branchline.schema.catalog.entries import (
    INPUT_SCHEMA,
    OUTPUT_SCHEMA,
    SPECS,
    CreatedWebhook,
    E,
    Secret,
    Service,
    ServiceTemplate,
    Tool,
    ToolTemplate,
    Webhook,
)
from branchline.schema.catalog.enums import ServiceType, WebhookEvent
from branchline.schema.context import Info, commit, commit_keyed
from branchline.schema.execution.runs import Operation
from branchline.schema.fields import INPUT, Keyed, omittable, optional, resolver

_NAME = "Its name for people."
_CONNECTION = "Where the service is. For HTTP, {baseUrl}. docs/reference/tools.md has the rest."
_OPERATION = "What a call does. For HTTP, {method, path}. docs/reference/tools.md has the rest."
_SECRET = "One of your secrets. Over HTTP it is a bearer token, unless `connection.auth` differs."
_SECRET_VALUE = "Instead of `secretId`: the value of a new secret, made in the same commit."
_TEMPLATE = "A template to copy. Keys given here replace its own."
_ATTEMPTS = "How often to try each notice: 16 by default, which spans four hours."
_KEEPS = "A field that is left out keeps its value."


@strawberry.input
class _Create(Keyed):
    name: str = field(description=_NAME)
    description: str | None = omittable("What it is for.")


@strawberry.input(description="One thing, by its id.")
class IdInput(Keyed):
    id: ID = field(description="Its id.")


@strawberry.input
class _Update(IdInput):
    name: str | None = omittable(_NAME)
    description: str | None = omittable("What it is for.")


@strawberry.input
class _Connection:
    connection: JSON | None = omittable(_CONNECTION)


@strawberry.input
class _Operation:
    operation: JSON | None = omittable(_OPERATION)
    input_schema: JSON | None = omittable(INPUT_SCHEMA)
    output_schema: JSON | None = omittable(OUTPUT_SCHEMA)


@strawberry.input(description="A new secret.")
class CreateSecretInput(_Create):
    value: str = field(description="It is encrypted, and never given back.")


@strawberry.input(description="A new value for a secret.")
class RotateSecretInput(_Update):
    value: str = field(description="The next call uses it, and the old one is deleted.")


@strawberry.input(description="A new service.")
class CreateServiceInput(_Create, _Connection):
    type: ServiceType | None = omittable("Needed unless a template gives it.")
    secret_id: ID | None = omittable(_SECRET)
    secret_value: str | None = omittable(_SECRET_VALUE)
    template_id: ID | None = omittable(_TEMPLATE)


@strawberry.input(description=f"Changes to a service. {_KEEPS}")
class UpdateServiceInput(_Update, _Connection):
    secret_id: ID | None = omittable(f"{_SECRET} Null removes it.")
    secret_value: str | None = omittable(_SECRET_VALUE)


@strawberry.input(description="A new tool.")
class CreateToolInput(_Create, _Operation):
    service_id: ID = field(description="One of your services, or a shared one.")
    template_id: ID | None = omittable(_TEMPLATE)


@strawberry.input(description=f"Changes to a tool. {_KEEPS}")
class UpdateToolInput(_Update, _Operation):
    service_id: ID | None = omittable("Another service of the same type.")


@strawberry.input(description="A new template for services.")
class CreateServiceTemplateInput(_Create, _Connection):
    type: ServiceType = field(description="The type of its services.")


@strawberry.input(description=f"Changes to a template. {_KEEPS}")
class UpdateServiceTemplateInput(_Update, _Connection):
    pass


@strawberry.input(description="A new template for tools.")
class CreateToolTemplateInput(_Create, _Operation):
    type: ServiceType = field(description="The type of service that its tools call.")


@strawberry.input(description=f"Changes to a template. {_KEEPS}")
class UpdateToolTemplateInput(_Update, _Operation):
    pass


@strawberry.input(description="A new webhook. It is told of what happens from now on.")
class CreateWebhookInput(_Create):
    url: str = field(description="Where to post notices.")
    events: list[WebhookEvent] = field(description="The types to be told of.")
    attempts: int | None = omittable(_ATTEMPTS)


@strawberry.input(description=f"Changes to a webhook. {_KEEPS}")
class UpdateWebhookInput(_Update):
    url: str | None = omittable("Where to post notices, those still being tried included.")
    events: list[WebhookEvent] | None = omittable("The types to be told of.")
    attempts: int | None = omittable(_ATTEMPTS)


@strawberry.input(description="Whether something of yours is open to every user.")
class SetSharedInput(Keyed):
    id: ID = field(description="A template, service, tool, version of a definition, or workflow.")
    shared: bool = field(description="Others can then use it, or for a workflow read it.")


@strawberry.input(description="One call of a tool.")
class SubmitJobInput(Keyed):
    tool_id: ID = field(description="One of your tools, or a shared one.")
    input: JSON | None = optional("The tool's input. By default an empty object.")
    priority: int | None = optional("Among waiting calls, the higher goes first. 0 by default.")


def _given_in(input: _Create | _Update) -> EntryFields:
    """In a create, null is as good as left out."""
    absent = [strawberry.UNSET] if isinstance(input, _Update) else [strawberry.UNSET, None]

    def plain(name: str) -> object:
        value = getattr(input, name, strawberry.UNSET)
        if any(value is one for one in absent):
            return UNSET
        if name == "events" and value:
            return [one.name for one in value]
        return value.name if isinstance(value, Enum) else value

    return EntryFields(**{name: plain(name) for name in EntryFields.__struct_fields__})


IdArgument = Annotated[IdInput, INPUT]


@strawberry.type(description="How something stands after `setShared`.")
class ShareResult:
    id: ID = field(description="Its id.")
    shared: bool = field(description="Whether it is now shared.")
    warnings: list[str] = field(description="Whose work this breaks. It is done all the same.")


def _saving(kind: type[E], fields: Any, description: str) -> Any:
    """A mutation that creates an entry from these `fields`, or changes one if they have an id."""

    async def resolve(info: Info, input: Annotated[fields, INPUT]) -> Any:
        value = getattr(input, "value", getattr(input, "secret_value", None))
        return await _save(info, kind, input, None if value is strawberry.UNSET else value)

    return strawberry.field(resolve, description=description, graphql_type=kind)


def _removing(kind: type[E], description: str) -> Any:
    async def resolve(info: Info, input: IdArgument) -> ID:
        return await _remove(info, kind, input)

    return strawberry.field(resolve, description=description)


@strawberry.type
class CatalogMutations:
    create_secret = _saving(Secret, CreateSecretInput, "Keep a credential for your services.")
    rotate_secret = _saving(Secret, RotateSecretInput, "Replace a secret's value.")
    delete_secret = _removing(
        Secret, "Delete a secret and its value. CONFLICT while a service has it."
    )
    create_service = _saving(Service, CreateServiceInput, "Add a service.")
    update_service = _saving(
        Service, UpdateServiceInput, "Change a service, from its next call on."
    )
    delete_service = _removing(Service, "Delete a service. CONFLICT while it has tools.")
    create_tool = _saving(Tool, CreateToolInput, "Add a tool.")
    update_tool = _saving(Tool, UpdateToolInput, "Change a tool, from its next call on.")
    delete_tool = _removing(
        Tool, "Delete a tool. CONFLICT while a listed definition that can call it does."
    )
    create_service_template = _saving(
        ServiceTemplate, CreateServiceTemplateInput, "Add a template for services."
    )
    update_service_template = _saving(
        ServiceTemplate,
        UpdateServiceTemplateInput,
        "Change a template. Its copies stay as they are.",
    )
    create_tool_template = _saving(
        ToolTemplate, CreateToolTemplateInput, "Add a template for tools."
    )
    update_tool_template = _saving(
        ToolTemplate, UpdateToolTemplateInput, "Change a template. Its copies stay as they are."
    )

    @resolver("Take a template of either kind out of use. Its copies stay as they are.")
    async def archive_template(self, info: Info, input: IdArgument) -> ID:
        kind = kind_among([IdKind.SERVICE_TEMPLATE, IdKind.TOOL_TEMPLATE], input.id, "id")
        return await _remove(
            info, ToolTemplate if kind is IdKind.TOOL_TEMPLATE else ServiceTemplate, input
        )

    @resolver("Have notices of your events posted to an address.")
    async def create_webhook(
        self, info: Info, input: Annotated[CreateWebhookInput, INPUT]
    ) -> CreatedWebhook:
        return await _with_new_key(info, input)

    @resolver("Give a webhook a new signing key. An imported one sends nothing until it has one.")
    async def rotate_webhook_key(self, info: Info, input: IdArgument) -> CreatedWebhook:
        return await _with_new_key(info, input)

    update_webhook = _saving(Webhook, UpdateWebhookInput, "Change a webhook.")
    delete_webhook = _removing(Webhook, "Delete a webhook. Its notices go too, sent or not.")

    @resolver("Share something with every user, or stop sharing it.")
    async def set_shared(self, info: Info, input: Annotated[SetSharedInput, INPUT]) -> ShareResult:
        sharing = info.context.catalog.sharing
        done = await commit_keyed(info, input, sharing.set, input.id, input.shared)
        return ShareResult(id=ID(done.id), shared=done.shared, warnings=done.warnings)

    @resolver("Run one tool in the background. The operation's id is that of its workflow.")
    async def submit_job(self, info: Info, input: Annotated[SubmitJobInput, INPUT]) -> Operation:
        job = (input.tool_id, input.input, input.priority or 0)
        return Operation.of(await commit_keyed(info, input, info.context.catalog.jobs.submit, *job))

    @resolver("Run again what failed in an operation: a job, a webhook's notice, or any run.")
    async def retry_operation(self, info: Info, input: IdArgument) -> Operation:
        retry = info.context.catalog.jobs.retry
        return Operation.of(await commit_keyed(info, input, retry, input.id))


async def _save(info: Info, kind: type[E], input: Any, value: str | None = None) -> E:
    context = info.context
    save, key = context.catalog.commands.save, context.key(input.idempotency_key)
    entry_id, given = getattr(input, "id", None), _given_in(input)
    return kind.of(await commit(info, save, SPECS[kind], entry_id, given, key, value))


async def _with_new_key(info: Info, input: CreateWebhookInput | IdInput) -> CreatedWebhook:
    made = await _save(info, Webhook, input, new_signing_key())
    key = await asyncio.to_thread(
        info.context.catalog.secret_values.get, made.id, made.entry.spec.value_id
    )
    return CreatedWebhook(webhook=made, signing_key=key)


async def _remove(info: Info, kind: type[Any], input: IdInput) -> ID:
    remove = info.context.catalog.commands.remove
    return ID((await commit_keyed(info, input, remove, SPECS[kind], input.id)).id)

"""Calling a tool for the engine, and checking a service. No secret gets past here."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NamedTuple, cast

from cachetools import LRUCache
from msgspec.structs import replace

from branchline.application.access.audit import audited
from branchline.application.access.caller import Caller, Scope
from branchline.application.catalog.ports import Outbound, ToolCallsOutput, ToolError, ToolRequest
from branchline.application.catalog.repository import Entries, tool_code
from branchline.application.catalog.secrets import SecretValues
from branchline.application.execution.attempts import Call, CallCost, as_output
from branchline.application.execution.handlers import idempotency_key
from branchline.application.execution.service import Execution
from branchline.application.storage.board import pool_of
from branchline.application.storage.feed import patiently
from branchline.application.storage.transactions import hashed
from branchline.domain.access import Action
from branchline.domain.catalog.dependencies import Obstacle, ToolChain
from branchline.domain.catalog.entries import Entry, Secret, Service, ServiceType
from branchline.domain.catalog.redaction import Redaction
from branchline.domain.catalog.settings import SHAPES
from branchline.domain.errors import BadInput
from branchline.domain.execution.evaluation import Failure, conform
from branchline.domain.execution.model_usage import Usage, read_usage
from branchline.domain.json_schema import compile_schema
from branchline.domain.json_values import Json
from branchline.domain.metrics import Dimensions, Metric

_LONGEST_MESSAGE = 600
_CHECK_SECONDS = 10
_MOST_TOKENS = 2**31
# pydantic quotes a reply that an SDK cannot parse without its middle, which hides a secret in it.
_ABRIDGED_INPUT = re.compile(r"input_value=.*")


class Checked(NamedTuple):
    problem: str | None
    milliseconds: float


class ToolCalls:
    def __init__(
        self,
        execution: Execution,
        entries: Entries,
        secret_values: SecretValues,
        connect: Callable[[], Outbound],
    ) -> None:
        self._history = execution.history
        self._metric_values = execution.metric_values
        self._live_text = execution.live_text
        self._entries = entries
        self._secret_values = secret_values
        self._connect = connect
        self.outbound = connect()
        """The engine's."""
        self._needs: LRUCache[str, list[str]] = LRUCache(10_000)
        """What each tool needed last time. Used on the engine's loop alone."""

    async def call(self, call: Call, cost: CallCost) -> Json:
        key = idempotency_key(call.branch_id, call.address)
        return await self._call(call, cost, call.module.tool_id or "", key)

    async def call_within(self, call: Call, cost: CallCost, tool_id: str, given: Json) -> Json:
        """For a handler of Branchline's own, which may call tools several times on one bill."""
        own = CallCost()
        key = hashed([idempotency_key(call.branch_id, call.address), call.attempt, given])
        try:
            return await self._call(replace(call, input=given), own, tool_id, key)
        finally:
            cost.tool_id, cost.service_id, cost.owner_id = tool_id, own.service_id, own.owner_id
            if own.usage:
                cost.spend(own.usage)

    async def _call(self, call: Call, cost: CallCost, tool_id: str, key: str) -> Json:
        likely = self._needs.get(tool_id, [])
        chain, secret = await patiently(partial(self._authorize, call, tool_id, likely))
        tool, service = chain.tool.spec, chain.service
        self._needs[tool_id] = [service.id, *service.references]
        cost.source, cost.service_id, cost.owner_id = (
            pool_of(tool.adapter),
            service.id,
            service.owner_id,
        )
        cost.code, redaction = tool_code(chain), Redaction(secret)

        def report_tokens(given: int, made: int, *, cached: int = 0, details: Json = None) -> None:
            counts = (count if type(count) is int else 0 for count in (given, made, cached))
            given, made, cached = (min(max(count, 0), _MOST_TOKENS) for count in counts)
            model = tool.operation.get("model") if isinstance(tool.operation, dict) else None
            cost.usage = (read_usage(details) or Usage(0, 0, uncounted=not given + made))._replace(
                input_tokens=given,
                output_tokens=made,
                cached_tokens=cached,
                model=model if isinstance(model, str) else None,
            )

        write, unsure = self._live_text.writer(call), ""

        def stream_text(piece: str) -> None:
            nonlocal unsure
            safe, unsure = redaction.split(unsure + piece)
            write(safe)

        is_done = False

        def report_done() -> None:
            nonlocal is_done
            is_done = True

        request = ToolRequest(
            connection=service.spec.connection,
            secret=secret,
            operation=tool.operation,
            input=call.input,
            output_schema=tool.output_schema,
            idempotency_key=key,
            is_repeat=call.attempt > 1 or call.is_resumed,
            report_tokens=report_tokens,
            stream_text=stream_text,
            report_done=report_done,
        )

        schema = tool.output_schema

        async def attempt() -> Json:
            nonlocal schema
            output = await (await self.outbound.adapter(tool.adapter)).call(request)
            if isinstance(output, ToolCallsOutput):
                schema = None
            return output

        try:
            _conform(tool.input_schema, call.input, "InvalidInput", "The tool's input", True)
            output = await _guarded(attempt, _seconds(service.spec), redaction)
            # Nothing says that a plug-in's work is safe to do twice.
            is_done |= service.spec.type is ServiceType.PLUGIN
            if isinstance(output := as_output(output, self._history.limits), Failure):
                raise output
            _conform(schema, output, "InvalidOutput", "The tool's output", False)
        except Failure as why:
            if is_done:
                why.permanent = True
                why.message += " (Not tried again, as that could repeat the service's work.)"
            why.details |= {"toolId": tool_id, "serviceId": service.id, "ownerId": service.owner_id}
            raise
        return output

    async def check(self, caller: Caller, service_id: str) -> Checked:
        """Ask a service whether it is there, from this process. That uses its secret."""
        caller.require(Scope.WRITE)

        def authorize() -> tuple[Entry[Service], str | None]:
            service = self._entries.usable(caller, Service, service_id, "id")
            now = self._history.clock()
            audit = audited(Action.SERVICE_CHECKED, caller, service.owner_id, service.id, now)
            self._history.journal.save(*audit)
            secrets = self._entries.load(service.references)
            return service, self._value_of(secrets[0]) if secrets else None

        began, problem = time.perf_counter(), None

        async def attempt() -> None:
            nonlocal began
            adapter = await outbound.adapter(service.spec.adapter)
            began = time.perf_counter()
            await adapter.check(ToolRequest(connection=service.spec.connection, secret=secret))

        service, secret = await asyncio.to_thread(authorize)
        outbound = self._connect()
        try:
            await _guarded(attempt, _CHECK_SECONDS, Redaction(secret))
        except Failure as why:
            problem = why.message.encode(errors="backslashreplace").decode()
        finally:
            await outbound.close()
        subject = Dimensions(caller.user_id, service.owner_id, service_id=service.id)
        values = {Metric.HEALTH_CHECK: int(problem is None)}
        self._metric_values.record(pool_of(service.spec.adapter), values, subject)
        return Checked(problem, (time.perf_counter() - began) * 1e3)

    def _authorize(
        self, call: Call, tool_id: str, likely: list[str]
    ) -> tuple[ToolChain, str | None]:
        """Check the dependencies as they stand, and record the use if it is of another's."""
        caller, chain = call.executor, self._entries.chain(tool_id, likely)
        if (obstacle := self._entries.obstacle(caller.user_id, tool_id, chain)) or chain is None:
            raise _blocked(tool_id, cast(Obstacle, obstacle))
        try:
            secret = self._value_of(chain.secret) if chain.secret else None
        except BadInput as error:
            action = "Have the operator check the keys, or rotate the secret."
            raise _blocked(
                tool_id, Obstacle(error.message, action, chain.service.owner_id)
            ) from None
        now, workflow_id = self._history.clock(), call.origin.workflow_id
        records = [
            record
            for owner_id in dict.fromkeys([chain.tool.owner_id, chain.service.owner_id])
            for record in audited(Action.TOOL_CALLED, caller, owner_id, tool_id, now, workflow_id)
        ]
        if records:
            self._history.journal.save(*records)
        return chain, secret

    def _value_of(self, secret: Entry[Secret]) -> str:
        while (value := self._secret_values.get(secret.id, secret.spec.value_id)) is None:
            [again] = self._entries.load([secret.id])  # it may just have been rotated
            if again.spec == secret.spec:
                raise BadInput("The store has no value for this service's secret.")
            secret = again
        return value


async def _guarded(
    attempt: Callable[[], Awaitable[Json]], seconds: float, redaction: Redaction
) -> Json:
    try:
        async with asyncio.timeout(seconds):
            return redaction.of_value(await attempt())
    except TimeoutError:
        why = Failure("Timeout", f"The service gave no whole reply in {seconds:g} seconds.")
        why.permanent = False
    except ToolError as error:
        why = Failure(error.kind, str(error), permanent=error.permanent)
        why.retry_after = error.retry_after
    except Failure as error:
        why = error
    except Exception as error:
        why = Failure(type(error).__name__, str(error) or type(error).__name__, permanent=False)
    # A new one, outside the handlers, so that no chain of causes leads back to the secret.
    message = redaction.of_text(_ABRIDGED_INPUT.sub("", why.message))[:_LONGEST_MESSAGE]
    raise Failure(why.kind, message, permanent=why.permanent, retry_after=why.retry_after)


def _seconds(service: Service) -> float:
    usual: float = SHAPES[service.type][0].model_fields["timeout"].default
    return float(service.connection.get("timeout", usual))


def _conform(schema: Json, value: Json, kind: str, what: str, permanent: bool) -> None:
    conform(None if schema is None else compile_schema(schema), value, kind, what, permanent)


def _blocked(tool_id: str, obstacle: Obstacle) -> Failure:
    why = Failure("DependencyUnavailable", f"{obstacle.reason} {obstacle.suggested_action}")
    why.details = {
        "toolId": tool_id,
        "ownerId": obstacle.owner_id,
        "reason": obstacle.reason,
        "suggestedAction": obstacle.suggested_action,
    }
    return why

"""Webhooks: a workflow for each notice, started from the log, and the handler that sends it."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import partial
from weakref import WeakValueDictionary

from branchline.application.catalog.lists import CatalogView
from branchline.application.catalog.ports import Outbound, ToolError
from branchline.application.catalog.repository import Entries
from branchline.application.catalog.secrets import SecretValues
from branchline.application.catalog.webhook_positions import positions_of
from branchline.application.execution.attempts import Call, CallCost
from branchline.application.execution.background import BackgroundRun
from branchline.application.execution.service import Execution
from branchline.application.storage.feed import patiently
from branchline.application.storage.followers import LogFollower
from branchline.application.storage.store import Change
from branchline.application.storage.tombstones import erasure
from branchline.domain.catalog.entries import Entry, Webhook
from branchline.domain.catalog.webhook_notices import notice, notice_types
from branchline.domain.definitions.graph import BUILT_IN
from branchline.domain.errors import NotFound
from branchline.domain.execution.evaluation import Failure
from branchline.domain.history.branch import EventRecorded, Origin
from branchline.domain.history.events import Event
from branchline.domain.history.workflow import Details, Purpose
from branchline.domain.ids import IdKind, uuid_bytes
from branchline.domain.json_values import Json, encode

DELIVER = f"{BUILT_IN}deliver"
WEBHOOK_QUEUE = "webhooks"
_AT_ONCE_TO_A_RECEIVER = 8
# An event that is dated further before its webhook than this came by an import.
_CLOCK_SKEW = timedelta(hours=2)


class WebhookFollower(LogFollower):
    def __init__(self, execution: Execution, entries: Entries, view: CatalogView) -> None:
        super().__init__(execution.history.journal, "webhooks")
        self._execution = execution
        self._entries = entries
        self._view = view
        self._by_owner: dict[str, list[Entry[Webhook]]] | None = None
        self._since: dict[str, dict[str, int]] = {}

    def _act(self, changes: Sequence[Change], reached: int) -> bool:
        if self._by_owner is None or any(c.stream.startswith(IdKind.WEBHOOK) for c in changes):
            by_owner = defaultdict(list)
            for webhook in self._entries.load(self._view.webhook_ids()):
                by_owner[webhook.owner_id].append(webhook)
            shelf = self._journal.store.shelf
            self._since = {
                one.id: positions_of(one, shelf) for own in by_owner.values() for one in own
            }
            self._by_owner = dict(by_owner)
        if not self._by_owner:
            return False
        repository = self._execution.history.repository
        found = repository.origins_among(change.stream for change in changes)
        origins = {
            one.branch_id: one for one in found if one.owner_id in self._by_owner and not one.trial
        }
        for deleted in self._journal.deleted_among(list(origins)):
            del origins[deleted]
        runs = [
            run
            for position, fact in self._facts([c for c in changes if c.stream in origins], reached)
            if isinstance(fact, EventRecorded)
            for run in self._runs(origins[fact.originator_id], fact.event, position)
        ]
        self._start(runs)
        return bool(runs)

    def _start(self, runs: list[BackgroundRun]) -> None:
        """This follower may be behind a webhook's deletion, and even behind its purge."""
        owners = {run.details.subject_id or "": run.owner_id for run in runs}
        gone = self._deleted_among(list(owners))
        self._execution.background.start([r for r in runs if r.details.subject_id not in gone])
        for late in self._deleted_among([one for one in owners if one not in gone]):
            now = self._execution.history.clock()
            self._journal.save(
                erasure(owners[late], [late], now), *self._entries.claims([late], now)
            )

    def _deleted_among(self, ids: list[str]) -> list[str]:
        found = zip(ids, self._entries.each(ids), strict=True)
        return [key for key, webhook in found if webhook is None or webhook.removed]

    def _runs(self, origin: Origin, event: Event, position: int) -> Iterator[BackgroundRun]:
        [details] = self._execution.history.repository.details([origin.workflow_id])
        for notice_type in notice_types(event, details.purpose):
            for webhook in (self._by_owner or {})[origin.owner_id]:
                is_news = event.timestamp > webhook.created_at - _CLOCK_SKEW
                if is_news and position > self._since[webhook.id].get(notice_type, position):
                    yield _delivery(webhook, notice_type, event)


def _delivery(webhook: Entry[Webhook], notice_type: str, event: Event) -> BackgroundRun:
    module = {
        "name": "deliver",
        "run": DELIVER,
        "input": "${{ input }}",
        # A lane of its own, so that a slow receiver fills no other's slots.
        "queue": f"{WEBHOOK_QUEUE}/{webhook.id}",
        "retry": {"attempts": webhook.spec.attempts},
    }
    document = {"name": "delivery", "modules": [module], "output": "${{ results.deliver }}"}
    about = {"type": notice_type, "branchId": event.branch_id, "sequence": event.sequence}
    details = Details(
        f"{notice_type} to {webhook.name}",
        input={"webhookId": webhook.id, **about},
        purpose=Purpose.WEBHOOK,
        subject_id=webhook.id,
    )
    cause = f"{webhook.id} {notice_type} {event.branch_id} {event.sequence}"
    return BackgroundRun(webhook.owner_id, document, details, (event.timestamp, cause))


class WebhookDelivery:
    def __init__(
        self,
        execution: Execution,
        entries: Entries,
        secret_values: SecretValues,
        outbound: Outbound,
    ) -> None:
        self._history = execution.history
        self._entries = entries
        self._secret_values = secret_values
        self._outbound = outbound
        self._slots: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    async def deliver(self, call: Call, cost: CallCost) -> Json:
        cost.source = "webhook"
        slots = asyncio.Semaphore(_AT_ONCE_TO_A_RECEIVER)
        async with self._slots.setdefault(call.input["webhookId"], slots):
            if isinstance(ready := await patiently(partial(self._prepare, call)), str):
                return {"delivered": False, "reason": ready}
            url, signing_key, body = ready
            notice_id = f"msg_{uuid_bytes(call.origin.workflow_id).hex()}"
            try:
                await self._outbound.send_notice(
                    url, signing_key, notice_id, body, self._history.clock()
                )
            except ToolError as error:
                raise Failure(
                    error.kind, str(error), permanent=error.permanent, retry_after=error.retry_after
                ) from None
        return {"delivered": True}

    def _prepare(self, call: Call) -> tuple[str, str, bytes] | str:
        """The address, key and body, or else why nothing is sent."""
        caller, about = call.executor, call.input
        webhook = self._entries.find(caller, Webhook, about["webhookId"])
        if webhook is None:
            return "The webhook was deleted."
        signing_key = self._secret_values.get(webhook.id, webhook.spec.value_id)
        if signing_key is None:
            raise Failure("NoSigningKey", "The store has no key for this webhook.", permanent=False)
        try:
            branch = self._history.repository.own_branch(caller, about["branchId"], "branchId")
            [event] = self._history.lineages.at(branch.origin, [about["sequence"]])
        except NotFound:
            return "The branch was deleted."
        body = encode(notice(about["type"], branch.origin.workflow_id, event))
        return webhook.spec.url, signing_key, body

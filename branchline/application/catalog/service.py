"""The catalog's use cases, assembled over execution's."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from branchline.application.catalog.commands import CatalogCommands
from branchline.application.catalog.erasing import empty_versions
from branchline.application.catalog.health import Health
from branchline.application.catalog.jobs import Jobs
from branchline.application.catalog.lists import CatalogLists, CatalogView
from branchline.application.catalog.ports import Cipher, Outbound
from branchline.application.catalog.repository import MEMORY_SETTING, Entries, reliance_stream
from branchline.application.catalog.secrets import SecretValues, discard_values
from branchline.application.catalog.sharing import Sharing
from branchline.application.catalog.stored_format import FORMS
from branchline.application.catalog.tool_calls import ToolCalls
from branchline.application.catalog.webhooks import DELIVER, WebhookDelivery, WebhookFollower
from branchline.application.execution.service import Execution
from branchline.application.storage.subject import Follower, Subject
from branchline.application.storage.tombstones import tombstone
from branchline.domain.catalog.entries import ENTRY_PREFIXES, Relied
from branchline.domain.definitions.graph import tool_handler
from branchline.domain.facts import Fact


class Catalog(Subject):
    forms = FORMS

    def __init__(
        self,
        execution: Execution,
        entries: Entries,
        cipher: Cipher,
        connect: Callable[[], Outbound],
    ) -> None:
        history = execution.history
        self._execution = execution
        self.entries = entries
        self.view = CatalogView(history.journal)
        self.secret_values = SecretValues(history.journal, cipher, history.clock)
        self.commands = CatalogCommands(history, entries, self.view, self.secret_values)
        self.sharing = Sharing(execution, entries, self.commands, self.view)
        self.lists = CatalogLists(history.journal, self.view)
        self.health = Health(history.journal, entries, execution.definitions)
        self.jobs = Jobs(execution, entries)
        self.tool_calls = ToolCalls(execution, entries, self.secret_values, connect)
        self.webhook_follower = WebhookFollower(execution, entries, self.view)
        self.views = [self.view]
        self.followers = [Follower("webhooks", self.webhook_follower.step)]

    def start(self) -> None:
        self.secret_values.sweep()
        built_ins, outbound = self._execution.built_ins, self.tool_calls.outbound
        built_ins |= dict.fromkeys(map(tool_handler, outbound.installed), self.tool_calls.call)
        built_ins[DELIVER] = WebhookDelivery(
            self._execution, self.entries, self.secret_values, outbound
        ).deliver

    def forgetting(self, user_id: str, now: datetime) -> tuple[list[Fact], list[str]]:
        stream = reliance_stream(user_id, MEMORY_SETTING)
        [last] = self._execution.history.journal.read_last([stream])
        if not isinstance(last, Relied):
            return [], []
        return [tombstone(stream, user_id, now)], [stream]

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        entry_ids = [one for one in ids if one.startswith(ENTRY_PREFIXES)]
        yield from discard_values(self._execution.history.journal.store.shelf, entry_ids)
        for entry in filter(None, self.entries.each(entry_ids)):
            yield from empty_versions(self._execution.history.journal, entry)

    async def stop(self) -> None:
        await self.tool_calls.outbound.close()

"""The catalog's use cases, assembled over execution's."""

from collections.abc import Callable

from branchline.application.catalog.calling import Calling
from branchline.application.catalog.editing import Editing
from branchline.application.catalog.entries import Entries
from branchline.application.catalog.health import Health
from branchline.application.catalog.jobs import Jobs
from branchline.application.catalog.lists import CatalogLists
from branchline.application.catalog.ports import Cipher, Outbound
from branchline.application.catalog.sharing import Sharing
from branchline.application.catalog.vault import Vault
from branchline.application.catalog.view import CatalogView
from branchline.application.catalog.webhooks import DELIVER, Delivering, WebhookFollower
from branchline.application.execution.service import Execution
from branchline.domain.execution.graph import tool_handler


class Catalog:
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
        self.vault = Vault(history.journal, cipher, history.clock)
        self.editing = Editing(history, entries, self.view, self.vault)
        self.sharing = Sharing(execution, entries, self.editing, self.view)
        self.lists = CatalogLists(history.journal, self.view)
        self.health = Health(history.journal, entries, execution.definitions)
        self.jobs = Jobs(execution, entries)
        self.calling = Calling(execution, entries, self.vault, connect)
        self.webhook_follower = WebhookFollower(execution, entries, self.view)

    def add_handlers(self) -> None:
        built_ins, outbound = self._execution.built_ins, self.calling.outbound
        built_ins |= dict.fromkeys(map(tool_handler, outbound.installed), self.calling.call)
        built_ins[DELIVER] = Delivering(self._execution, self.entries, self.vault, outbound).deliver

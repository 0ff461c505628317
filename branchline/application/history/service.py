"""History's use cases, assembled over one journal."""

from collections.abc import Iterator, Sequence

from branchline.application.access.audit import AUDITED
from branchline.application.access.sharing import SHARE_SET
from branchline.application.history.branch_rows import erase_rows
from branchline.application.history.commands import Commands
from branchline.application.history.event_pages import EventPages
from branchline.application.history.hand_scores import HandScoring
from branchline.application.history.lineages import Lineages
from branchline.application.history.lists import Lists, ListView
from branchline.application.history.names import NameIndex
from branchline.application.history.naming import Naming
from branchline.application.history.queries import Queries
from branchline.application.history.repository import Repository
from branchline.application.history.snapshots import Snapshots
from branchline.application.history.stored_format import FORMS
from branchline.application.history.subscriptions import Subscriptions
from branchline.application.history.threads import Threads
from branchline.application.history.workflow_keys import WorkflowKeys
from branchline.application.process.clock import Clock
from branchline.application.process.limits import Limits
from branchline.application.storage import tombstones
from branchline.application.storage.feed import Feed
from branchline.application.storage.journal import Journal
from branchline.application.storage.subject import Subject
from branchline.application.storage.transactions import KEY_USED, Transactions
from branchline.domain.ids import IdKind


class History(Subject):
    forms = (*FORMS, *tombstones.FORMS, KEY_USED, SHARE_SET, AUDITED)

    def __init__(self, journal: Journal, clock: Clock, limits: Limits, cache_bytes: int) -> None:
        self.journal = journal
        self.clock = clock
        self.limits = limits
        self.repository = Repository(journal, cache_bytes // 8)
        self.keys = WorkflowKeys(journal, self.repository)
        self.lineages = Lineages(journal, self.repository)
        self.threads = Threads(self.repository, self.lineages)
        self.snapshots = Snapshots(journal, self.lineages, cache_bytes * 7 // 8)
        self.list_view = ListView(journal, self.repository)
        self.name_index = NameIndex(journal, self.repository)
        self.views = [self.name_index, self.list_view]
        self.transactions = Transactions(journal, clock)
        self.feed = Feed(journal, self.repository.containers_of)

        self.naming = Naming(journal, self.transactions, self.repository, self.name_index, clock)
        self.hand_scoring = HandScoring(journal, self.transactions, self.repository, clock)
        self.commands = Commands(
            self.transactions,
            self.repository,
            self.lineages,
            self.snapshots,
            self.keys,
            self.naming,
            clock,
            limits,
        )
        self.queries = Queries(self.repository, self.lineages, self.snapshots, self.keys)
        self.events = EventPages(self.lineages, self.snapshots)
        self.lists = Lists(self.list_view, self.repository)
        self.subscriptions = Subscriptions(self.feed, self.queries, self.lineages)

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        return erase_rows(self.journal.store.views, IdKind.BRANCH.among(ids))

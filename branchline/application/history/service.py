"""History's use cases, assembled over one journal."""

from branchline.application.clock import Clock
from branchline.application.feed import Feed
from branchline.application.history.commands import Commands
from branchline.application.history.event_pages import EventPages
from branchline.application.history.lineages import Lineages
from branchline.application.history.list_view import ListView
from branchline.application.history.lists import Lists
from branchline.application.history.moments import Moments
from branchline.application.history.queries import Queries
from branchline.application.history.repository import Repository
from branchline.application.history.subscriptions import Subscriptions
from branchline.application.journal import Journal
from branchline.application.limits import Limits
from branchline.application.transactions import Transactions


class History:
    def __init__(self, journal: Journal, clock: Clock, limits: Limits, cache_bytes: int) -> None:
        self.journal = journal
        self.clock = clock
        self.limits = limits
        self.repository = Repository(journal, cache_bytes // 8)
        self.lineages = Lineages(journal, self.repository)
        self.moments = Moments(journal.store.views, self.lineages, cache_bytes * 7 // 8)
        self.list_view = ListView(journal, self.repository)
        self.transactions = Transactions(journal, clock)
        self.feed = Feed(journal, self.repository.containers_of)

        self.commands = Commands(
            self.transactions,
            self.repository,
            self.lineages,
            self.moments,
            clock,
            limits,
        )
        self.queries = Queries(self.repository, self.lineages, self.moments)
        self.events = EventPages(self.lineages, self.moments)
        self.lists = Lists(self.list_view, self.repository)
        self.subscriptions = Subscriptions(self.feed, self.queries, self.lineages)

"""Assembling the subjects over a store, and starting and stopping them."""

from asyncio import AbstractEventLoop
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from tempfile import TemporaryDirectory
from typing import Self

from branchline.adapters.dispatch.follower_thread import FollowerThread
from branchline.adapters.dispatch.local import LocalDispatch
from branchline.adapters.encryption import AesGcm
from branchline.adapters.knowledge import open_knowledge
from branchline.adapters.knowledge.embedding_model import likeness
from branchline.adapters.prices import BundledPrices
from branchline.adapters.stores import open_store
from branchline.adapters.stores.dry_run import DryRunStore
from branchline.adapters.tools import Adapters
from branchline.adapters.tools.address_guard import Guard
from branchline.application.calls.prices import Prices
from branchline.application.catalog.repository import CatalogToolLookup, Entries
from branchline.application.catalog.service import Catalog
from branchline.application.conversations.repository import ConversationRepository
from branchline.application.conversations.service import Conversations
from branchline.application.deletion.service import Deletion
from branchline.application.execution.app_followers import AppFollowers
from branchline.application.execution.dispatch import (
    NoDispatch,
)
from branchline.application.execution.handlers import App
from branchline.application.execution.schedules import Schedules
from branchline.application.execution.service import Execution
from branchline.application.execution.workers import Workers
from branchline.application.fan_out_tables.view import FanOutTables
from branchline.application.history.service import History
from branchline.application.memory.service import Memory
from branchline.application.monitoring.metric_values import MetricValues
from branchline.application.monitoring.tracing import Spans
from branchline.application.process.clock import Clock, system_clock
from branchline.application.process.forks import after_fork
from branchline.application.process.limits import DEFAULT_CACHE_BYTES, MIB, Limits
from branchline.application.search.service import TextSearch
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import ReadOnly, Store, Views
from branchline.application.storage.subject import Follower, Postponed, Subject
from branchline.application.storage.views import Projection, View
from branchline.application.sweep_results.service import SweepResults
from branchline.application.sweeps.service import Sweeps
from branchline.application.transfer.destination import Subjects
from branchline.application.transfer.exporting import Exporting
from branchline.application.transfer.importing import Importing
from branchline.application.transfer.ports import RecordReader, Reporter
from branchline.application.upkeep.copying.marker import refuse_unfinished_copy
from branchline.application.upkeep.copying.rounds import Copying
from branchline.application.upkeep.verifying.stages import Verifying
from branchline.bootstrap.engine import Engine
from branchline.domain.errors import BadInput
from branchline.files.records import read_records
from branchline.settings import Settings, load_settings

_FORMS = [
    form
    for subject in (History, Execution, Catalog, Conversations, Memory)
    for form in subject.forms
]
_DEFAULT_LIMITS = Limits()
_SCRATCH_CACHE_BYTES = 32 * MIB


class Services:
    """Every use case, over one store. Closing this closes the store.

    With an `engine`, this process also runs the store's executed workflows, once it takes writes.
    """

    _starter: FollowerThread | None

    def __init__(
        self,
        store: Store | str,
        *,
        limits: Limits = _DEFAULT_LIMITS,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
        clock: Clock = system_clock,
        engine: Engine | None = None,
        settings: Settings | None = None,
    ) -> None:
        """`settings` gives what the other arguments do not. By default the environment does."""
        settings = settings or load_settings()
        self.spans = _open_telemetry() if settings.traces else None
        self.store = open_store(store) if isinstance(store, str) else store
        if engine and self.store.is_read_only and self.store.board is None:
            engine = None  # only a database server becomes writable while it is open
        self.limits = limits
        self._settings, self._clock, self._cache_bytes = settings, clock, cache_bytes
        self._assemble(engine)
        after_fork(self._start_afresh)
        if engine and self.dispatch:
            start = partial(self._start, self.dispatch, follow=not engine.only_own)
            try:
                refuse_unfinished_copy(self.store)
                self.catalog.secret_values.check()
                if self.store.is_read_only:
                    waiting = Follower("workflows", partial(self._start_if_writable, start))
                    self._starter = FollowerThread(waiting)
                else:
                    start()
            except BaseException:
                self.store.close()
                raise

    @classmethod
    def from_settings(
        cls,
        settings: Settings,
        app: App | None = None,
        *,
        only_own: bool = False,
        host_loop: AbstractEventLoop | None = None,
    ) -> Self:
        """With an app, they have an engine."""
        return cls(
            settings.store,
            limits=settings.limits,
            cache_bytes=settings.cache_bytes,
            engine=Engine.from_settings(settings, app, only_own=only_own, host_loop=host_loop)
            if app
            else None,
            settings=settings,
        )

    @property
    def views(self) -> list[View]:
        return [view for subject in self._subjects for view in subject.views]

    @property
    def projections(self) -> list[Projection]:
        """Not the text index, whose rows depend on its batches and which keeps its own pace."""
        return [view for view in self.views if isinstance(view, Projection)]

    @property
    def token_tables(self) -> FanOutTables | None:
        """The name that the first release documented."""
        return self.fan_out_tables

    def verifying(self, reporter: Reporter) -> Verifying:
        secrets = self.catalog.secret_values
        return Verifying(
            self.history, secrets, self._chats, self.projections, self._fresh_views, reporter
        )

    def copying(self, target: "Services", reporter: Reporter) -> Copying:
        return Copying(self.journal, self._dry_purge, target.journal, reporter)

    def importing_in_memory(self, read: RecordReader) -> Importing:
        """It makes no temporary file."""

        @contextmanager
        def scratch() -> Iterator[History]:
            journal = Journal(open_store("memory://"), _FORMS)
            yield History(journal, self._clock, _DEFAULT_LIMITS, _SCRATCH_CACHE_BYTES)

        return Importing(self._moved, read, scratch)

    @contextmanager
    def _dry_purge(self) -> Iterator[tuple[Journal, Callable[[], object]]]:
        with self._dry_run() as dry:

            def purge() -> None:
                with suppress(Postponed):  # the copy has the order, for a real purge to finish
                    dry.deletion.purge()

            yield dry.journal, purge

    @contextmanager
    def _fresh_views(self) -> Iterator[tuple[list[Projection], Views]]:
        with self._dry_run() as fresh:
            yield fresh.projections, fresh.store.views

    def _dry_run(self) -> "Services":
        """Over the same log. They change nothing, here or in a knowledge store."""
        settings = self._settings.model_copy(update={"knowledge": None})
        return Services(
            DryRunStore(self.store), cache_bytes=_SCRATCH_CACHE_BYTES, settings=settings
        )

    def _assemble(self, engine: Engine | None) -> None:
        settings, clock, cache_bytes = self._settings, self._clock, self._cache_bytes
        limits = self.limits
        self.journal = Journal(self.store, _FORMS)
        self.history = History(self.journal, clock, limits, cache_bytes * 3 // 5)
        self.dispatch = engine.dispatch_on(self.store) if engine else None
        retention, entries = timedelta(settings.metric_retention_days), Entries(self.journal)
        self.metric_values = MetricValues(self.store.shelf, clock, retention)
        self.execution = Execution(
            self.history,
            self.dispatch or NoDispatch(),
            Workers(self.store.board or self.dispatch, is_shared=self.store.board is not None),
            engine.app if engine else None,
            CatalogToolLookup(entries, clock),
            self.metric_values,
            Prices(BundledPrices(), settings.prices),
            cache_bytes * 2 // 5,
            self.spans,
        )
        self.execution.services = self
        guard = Guard(settings.allow_hosts, proxy=settings.outbound_proxy)
        connect = partial(Adapters, guard, limits.max_body_bytes, settings.mcp_commands)
        self.catalog = Catalog(self.execution, entries, AesGcm(settings.encryption_keys), connect)
        knowledge = open_knowledge(settings.knowledge, self.journal, cache_bytes // 2)
        self._chats = chats = ConversationRepository(self.execution, cache_bytes // 5)
        self.memory = Memory(
            self.execution, self.catalog, chats, knowledge, likeness, cache_bytes * 2 // 15
        )
        self.conversations = Conversations(self.execution, chats, self.memory.working)
        self.sweeps = Sweeps(self.execution, only_own=bool(engine and engine.only_own))
        self.sweep_results = SweepResults(self.execution, self.sweeps, cache_bytes // 32)
        self.schedules = Schedules(self.execution, settings.user)
        tables = self.store.token_store
        self.fan_out_tables = (
            FanOutTables(self.execution, tables, cache_bytes // 5) if tables else None
        )
        self.search = TextSearch(self.history, cache_bytes // 16)
        self._subjects: list[Subject] = [
            self.history,
            # A dry run's purge would index the whole log, for rows that nobody reads.
            *([] if isinstance(self.store, DryRunStore) else [self.search]),
            self.execution,
            self.schedules,
            self.sweeps,
            self.sweep_results,
            *([AppFollowers(engine.app, self)] if engine else []),
            self.catalog,
            self.conversations,
            self.memory,
            *([self.fan_out_tables] if self.fan_out_tables else []),
        ]
        self.deletion = Deletion(
            self.execution, self.search.index, list(self._subjects), settings.retention
        )
        self._subjects.append(self.deletion)
        self._moved = moved = Subjects(
            self.execution, self.catalog, self.conversations, self.memory, self.deletion.users.owned
        )
        self.importing = Importing(moved, read_records, _scratch_history)
        self.exporting = Exporting(moved)
        self._followers: list[FollowerThread] = []
        self._starter = None

    def _start_afresh(self) -> None:
        """A forked child has none of the threads that held the locks, or ran the engine.

        The work that it starts is found in the log by the parent's engine.
        """
        # Collecting the engine would run its `finally` blocks, which give up the parent's work.
        self._inherited = dict(vars(self))
        self._assemble(None)

    def _start_if_writable(self, start: Callable[[], None]) -> bool:
        if self.dispatch and not self.dispatch.has_started:
            self.store.recheck()
            if not self.store.is_read_only:
                start()
        return False

    def _start(self, dispatch: LocalDispatch, *, follow: bool) -> None:
        for subject in self._subjects:
            subject.start()
        dispatch.start(self.execution)
        dispatch.closers += [subject.stop for subject in self._subjects]
        followers = (one for subject in self._subjects for one in subject.followers)
        self._followers = [
            FollowerThread(one) for one in followers if follow or not one.acts_for_all
        ]

    def stopped(self) -> list[str]:
        """The names of the parts that should be running here, and are not."""
        if self.store.is_read_only:
            return []
        parts: list[LocalDispatch | FollowerThread | None] = [self.dispatch, *self._followers]
        return [part.name for part in parts if part and not part.is_running]

    def need_writes(self) -> None:
        """For a command that is there only to run workflows."""
        if self.store.is_read_only:
            raise ReadOnly("The store is read-only, so no workflow can run on it.").lasting()

    def stop_engine(self) -> None:
        if self._starter:
            self._starter.stop()
        if self.dispatch and self.dispatch.has_started:
            self.dispatch.stop()

    def close(self) -> None:
        self.stop_engine()
        for follower in self._followers:
            follower.stop()
        self.metric_values.close()
        if self.spans:
            self.spans.flush()
        self.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _open_telemetry() -> Spans:
    try:
        from branchline.adapters.telemetry import OpenTelemetry
    except ImportError:
        raise BadInput(
            "BRANCHLINE_TRACES needs OpenTelemetry. Install Branchline with its `traces` extra."
        ) from None
    return OpenTelemetry()


@contextmanager
def _scratch_history() -> Iterator[History]:
    with (
        TemporaryDirectory(prefix="branchline-import-") as folder,
        Services(f"sqlite:///{folder}/scratch.db", cache_bytes=_SCRATCH_CACHE_BYTES) as scratch,
    ):
        yield scratch.history

"""How a process runs workflows, and the dispatcher that this gives on a store."""

import os
import socket
from asyncio import AbstractEventLoop
from dataclasses import dataclass
from typing import Self

from branchline.adapters.dispatch.local import LocalDispatch
from branchline.adapters.dispatch.worker import WorkerDispatch
from branchline.application.execution.dispatch import (
    DEFAULT_CONCURRENCY,
    DEFAULT_DRAIN_SECONDS,
    DEFAULT_HEARTBEAT_SECONDS,
    DEFAULT_MAX_CRASHES,
    DEFAULT_OFFLINE_SECONDS,
)
from branchline.application.execution.handlers import App
from branchline.application.storage.board import WorkerProfile
from branchline.application.storage.store import Store
from branchline.settings import Settings


@dataclass(frozen=True)
class Engine:
    app: App
    concurrency: int = DEFAULT_CONCURRENCY
    drain_seconds: float = DEFAULT_DRAIN_SECONDS
    only_own: bool = False
    """Run only the branches that this process starts or steers, not all in the store."""
    queues: tuple[str, ...] = ()
    """On a store that workers share, serve only these."""
    heartbeat_seconds: float = DEFAULT_HEARTBEAT_SECONDS
    offline_seconds: float = DEFAULT_OFFLINE_SECONDS
    max_crashes: int = DEFAULT_MAX_CRASHES
    host_loop: AbstractEventLoop | None = None
    """Where async handlers run. By default they have a loop of their own."""

    @classmethod
    def from_settings(
        cls,
        settings: Settings,
        app: App,
        *,
        only_own: bool = False,
        host_loop: AbstractEventLoop | None = None,
    ) -> Self:
        return cls(
            app,
            settings.concurrency,
            settings.drain_seconds,
            only_own,
            () if only_own else settings.queues,
            settings.heartbeat_seconds,
            settings.offline_seconds,
            settings.max_crashes,
            host_loop,
        )

    def dispatch_on(self, store: Store) -> LocalDispatch:
        profile = WorkerProfile(
            f"{socket.gethostname()}:{os.getpid()}",
            (self.queues or None) if store.board else None,
            (),  # it knows its handlers once it starts
            self.concurrency,
            self.heartbeat_seconds,
            self.offline_seconds,
        )
        common = (self.app, profile, self.drain_seconds, self.max_crashes, self.host_loop)
        if store.board is None:
            return LocalDispatch(*common, only_own=self.only_own)
        return WorkerDispatch(*common, store.board, only_own=self.only_own)

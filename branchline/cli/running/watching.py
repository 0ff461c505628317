"""Staying with a branch until it ends or can go no further here."""

import logging
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from itertools import islice
from typing import Any, NoReturn, TextIO, cast

from branchline.application.execution.handlers import App
from branchline.application.execution.launching import not_executed
from branchline.application.execution.sessions import Session
from branchline.bootstrap import Services
from branchline.cli.apps import names_in
from branchline.cli.connection import Connection, quietly_loaded
from branchline.cli.printing import counted, named
from branchline.cli.running.branches import Branches, Followed
from branchline.cli.running.event_log import EventLog
from branchline.cli.running.outcome import NextCommands, Stop, conclude
from branchline.cli.running.questions import Prompts
from branchline.cli.running.terminal import Keyboard, Printed, Screen
from branchline.client.interface import Client
from branchline.client.values import Branch, Event
from branchline.domain.definitions.graph import BUILT_IN, function_handler
from branchline.domain.errors import BadInput, NotFound, Timeout, Unavailable, quoted
from branchline.domain.execution.decide import decide
from branchline.domain.execution.nodes import Phase
from branchline.domain.functions import invocations
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.events import EventType, Status
from branchline.domain.history.execution_plan import Address
from branchline.domain.ids import sequence_of

_SECONDS_BETWEEN_LOOKS = 0.05
_STOPPING_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_HANDLERS_NAMED = 5
_MESSAGES_NAMED = 10


class Watcher:
    def __init__(
        self, services: Services, client: Client, app: App, commands: NextCommands
    ) -> None:
        services.need_writes()
        if services.dispatch is None:
            raise ValueError("Only services with an engine can watch a branch.")
        self._services = services
        self._client = client
        self._app = app
        self._commands = commands
        self._awaited: dict[tuple[Followed, Address], str] = {}
        """The waits for a message that have yet to be told, and the message's name."""
        self._told: set[tuple[Followed, str]] = set()
        self.engine = services.dispatch
        self.screen = Screen(sys.stderr)
        self.signal: int | None = None
        """The signal that stopped the run, if one did."""

    @contextmanager
    def in_charge(self) -> Iterator[None]:
        """Take over the standard streams and Ctrl-C, and stop the engine afterwards.

        Start or wake the branch inside this, so that nothing a handler prints is missed.
        """
        printed = Printed(self.screen, sys.stderr)
        with ExitStack() as undo:
            undo.callback(self.screen.refresh)
            undo.callback(printed.finish)
            for log in logging.getLogger().handlers:
                if isinstance(log, logging.StreamHandler) and log.stream is sys.stderr:
                    undo.callback(log.setStream, log.setStream(printed))
            undo.enter_context(redirect_stdout(cast(TextIO, printed)))
            undo.enter_context(redirect_stderr(cast(TextIO, printed)))
            for number in _STOPPING_SIGNALS:
                undo.callback(signal.signal, number, signal.signal(number, self._interrupt))
            undo.callback(self.engine.stop)
            yield

    def require_code(self, branch: Branch) -> None:
        """The engine would leave the branch waiting for ever."""
        execution = self._services.execution
        loaded = {*names_in(self._app), *execution.built_ins}
        if not (missing := sorted(execution.ticks.missing_handlers(branch.id, loaded))):
            return
        function = execution.definitions.function_of(branch.definition_id or "")
        if function and function_handler(function) in missing:
            message = f"The workflow function {quoted(function)} is not loaded. Name its app."
            raise BadInput(message, field="--app")
        names = ", ".join(quoted(one.removeprefix(BUILT_IN)) for one in missing[:_HANDLERS_NAMED])
        more = " and more" if len(missing) > _HANDLERS_NAMED else ""
        message = f"This branch needs handlers that are not loaded: {names}{more}."
        raise BadInput(message, field="--app")

    def watch(self, branch: Branch, told_until: int, *, tells_results: bool = True) -> Stop:
        self._branches = Branches(self._services, self._client, branch)
        self._event_log = EventLog(self._branches.root, self.screen, told_until, tells_results)
        self._prompts = Prompts(self.screen, Keyboard(), self._client.respond)
        try:
            self._follow()
        finally:
            self._prompts.stop()
        if self.signal:
            self.screen.say("Stopping once the calls under way finish. Ctrl-C again stops at once.")
            self.screen.refresh()
            self.engine.stop()
            while not self._catch_up():
                continue
        self._event_log.finish()
        return Stop(self.signal, [one for one in self._prompts.branch_ids if one != branch.id])

    def _follow(self) -> None:
        is_out, unchecked = False, self._branches.unchecked
        while not self.signal:
            try:
                while unchecked:
                    self.require_code(unchecked[-1].branch)
                    unchecked.pop()
                is_busy = not self._catch_up()
                if not is_busy and self._is_over():
                    return
                if not is_busy and self._branches.root.branch.status is not Status.PAUSED:
                    self._tell_awaited()
                    is_busy = self._prompts.watch()
                is_out = False
            except NotFound:
                if not (deleted := self._branches.drop_deleted()):
                    raise
                self._prompts.withdraw(deleted)
                is_busy = True
            except (Unavailable, Timeout) as error:
                if not is_out:
                    self._prompts.stop()
                    self.screen.say(f"{error} Waiting for the store.", "yellow")
                is_busy, is_out = False, True
            self.screen.refresh(self._event_log.status(self._services.history.clock()))
            if not is_busy:
                time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _catch_up(self) -> bool:
        """Read some more events. True if that reached every head."""
        for followed, event in self._branches.read():
            self._prompts.take(followed, event)
            self._note_wait(followed, event)
            if followed is self._branches.root:
                self._event_log.take(event)
        return self._branches.is_caught_up

    def _note_wait(self, followed: Followed, event: Event) -> None:
        is_start = event.type is EventType.MODULE_STARTED and event.branch_id == followed.branch.id
        if is_start and event.data.get("kind") == invocations.Kind.RECEIVE:
            address = Address.read(event.module_name or "", event.data)
            name = address.module_name if followed.graph.function else event.data["input"]["name"]
            self._awaited[followed, address] = name
        elif self._awaited and event.module_name:
            self._awaited.pop((followed, Address.read(event.module_name, event.data)), None)

    def _tell_awaited(self) -> None:
        untold = {
            (followed, name): address.module_name
            for (followed, address), name in self._awaited.items()
            if (followed, name) not in self._told
        }
        for (followed, name), module_name in islice(untold.items(), _MESSAGES_NAMED):
            send = self._commands.send(followed.branch.id, name)
            how = f"To send it: {send}" if send else "No other process can reach this store."
            self.screen.say(f"{followed.within}{module_name} waits for a message. {how}", "cyan")
        if (more := len(untold) - _MESSAGES_NAMED) > 0:
            self.screen.say(f"The run waits for {counted(more, 'other message')} too.", "cyan")
        self._told.update(untold)
        self._awaited.clear()

    def _is_over(self) -> bool:
        root = self._branches.root
        if root.branch.status.has_ended:
            return True
        if root.branch.status is Status.PAUSED:
            # A call that the pause holds back stays open, so only the engine can tell.
            return not self.engine.is_driving(root.branch.id) and self._is_at_rest(root)
        return self._prompts.cannot_go_on and all(
            map(self._is_at_rest, self._branches.all.values())
        )

    def _is_at_rest(self, followed: Followed) -> bool:
        with self._services.execution.runs.session(followed.branch.id) as session:
            if session.branch.head != followed.seen or _is_at_work(session):
                return False
            now = self._services.history.clock()
            if not session.run.paused:
                session.look_outside(now)
            if not isinstance(session.run, FunctionRun):
                return not (session.events or decide(session.run, now))
            # Only the function knows whether it has more to do. Nothing of this is saved.
            return session.carry_on(now, lambda: bool(session.events)) and not session.events

    def _interrupt(self, number: int, _: object) -> None:
        # A flag, as an exception could land within a commit. Being killed there is safe.
        self.signal = number
        for each in _STOPPING_SIGNALS:
            signal.signal(each, signal.SIG_DFL)


def _is_at_work(session: Session[Any]) -> bool:
    run = session.run
    if run.paused:
        return any(sequence_of(request) > session.paused_at() for request in session.calls)
    if isinstance(run, FunctionRun):
        at_work = (invocations.Phase.CALLING, invocations.Phase.BACKING_OFF)
        return any(one.phase in at_work for one in run.open)
    nodes = run.scheduler.nodes.values()
    return any(node.phase in (Phase.CALLING, Phase.BACKING_OFF) for node in nodes)


def carry_on(
    connection: Connection,
    subject: str,
    app: str | None,
    steer: Callable[[Client, Branch], object],
    as_json: bool,
    *,
    even_if_ended: bool,
    is_step: bool = False,
) -> NoReturn:
    """Steer a stored branch, and run it here for as long as it goes."""
    handlers, commands = quietly_loaded(app), NextCommands(connection.store, app)
    services, client = connection.open_store(subject, handlers)
    with client:
        branch, stop = client.branch(subject), Stop()
        watcher = Watcher(services, client, handlers, commands)
        if branch.definition_id is None:
            raise not_executed("BRANCH")
        if even_if_ended or not branch.status.has_ended:
            watcher.require_code(branch)
            with watcher.in_charge():
                steer(client, branch)
                watcher.engine.wake(branch.id)
                watcher.screen.say(f"Carrying on {named(branch)} of {branch.workflow_id}")
                stop = watcher.watch(branch, told_until=branch.head_sequence)
        conclude(client, branch, commands, stop._replace(is_step=is_step), as_json)

"""Starting workflow functions at the times of their schedules.

Every engine that has a function tries. A run's id is made of its time, so only one succeeds.
"""

import logging
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import msgspec

from branchline.application.execution.background import BackgroundRun
from branchline.application.execution.service import Execution
from branchline.application.functions.cron import SCHEDULED_AT, Cron
from branchline.application.functions.declarations import WorkflowFunction
from branchline.application.storage.keys import Shelf, clear_under, digest, value_at
from branchline.application.storage.subject import Follower, Subject
from branchline.domain.errors import BadInput, LimitExceeded
from branchline.domain.history.workflow import Details
from branchline.domain.json_values import encode

logger = logging.getLogger(__name__)


class _Stored(NamedTuple):
    """How far a schedule has been kept, so that the next start can tell what was missed."""

    expression: str
    timezone: str
    until: datetime


class _Position(NamedTuple):
    cron: Cron
    until: datetime
    due: datetime | None


class Schedules(Subject):
    def __init__(self, execution: Execution, user_id: str) -> None:
        self._execution = execution
        self._user_id = user_id
        self._shelf = execution.history.journal.store.shelf
        self._positions: dict[str, _Position] = {}
        self.followers = [Follower("schedules", self.step)]

    def step(self) -> bool:
        for function in self._execution.programs.loaded:
            if function.cron:
                self._keep(function, function.cron, self._execution.history.clock())
        return False

    def erase_user(self, user_id: str, until: datetime) -> Iterator[None]:
        return clear_under(self._shelf, [Shelf.SCHEDULES + digest(user_id)])

    def _keep(self, function: WorkflowFunction, cron: Cron, now: datetime) -> None:
        name = function.name
        position = self._positions.get(name)
        if position is None or position.cron != cron:
            position = _at(cron, self._kept_until(name, cron, now))
        if position.until > now:  # the clock was set back, and what has fired keeps its id
            position = _at(cron, now)
        elif position.due and position.due <= now:
            self._fire(function, cron, cron.last_between(position.until, now) or position.due)
            self._store(name, cron, now)
            position = _at(cron, now)
        self._positions[name] = position

    def _kept_until(self, name: str, cron: Cron, now: datetime) -> datetime:
        if row := value_at(self._shelf, self._key(name)):
            stored = msgspec.json.decode(row, type=_Stored)
            is_same = (stored.expression, stored.timezone) == (cron.expression, cron.timezone)
            if is_same and stored.until <= now:
                return stored.until
        self._store(name, cron, now)
        return now

    def _store(self, name: str, cron: Cron, until: datetime) -> None:
        row = encode(_Stored(cron.expression, cron.timezone, until))
        self._shelf.write({self._key(name): row}, None)

    def _key(self, name: str) -> bytes:
        return Shelf.SCHEDULES + digest(self._user_id) + digest(name)

    def _fire(self, function: WorkflowFunction, cron: Cron, time: datetime) -> None:
        try:
            definition_id = self._execution.definitions.of_function(self._user_id, function)
        except (BadInput, LimitExceeded) as error:  # it must not hold up the other schedules
            logger.error("workflow %s cannot be started: %s", function.name, error)
            return
        local = cron.local(time).isoformat()
        details = Details(
            function.name,
            input={SCHEDULED_AT: local} if SCHEDULED_AT in function.signature.parameters else {},
            metadata={"schedule": cron.expression, "timezone": cron.timezone, "scheduledAt": local},
        )
        cause = (time, encode(["schedule", self._user_id, function.name]).decode())
        run = BackgroundRun(self._user_id, function.document, details, cause, definition_id)
        self._execution.background.start([run])


def _at(cron: Cron, time: datetime) -> _Position:
    return _Position(cron, time, cron.next_after(time))

"""Handing a workflow function its recorded results, as the engine does to carry a run on."""

import sys
import threading
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from functools import partial
from itertools import takewhile
from math import inf

from branchline.application.execution.programs import Program, Programs
from branchline.application.replaying.interrupting import interrupt
from branchline.application.replaying.outcomes import Change, Difference, Ending
from branchline.application.replaying.playback import Call, Child, Placed, Playback
from branchline.application.replaying.recordings import Recording
from branchline.domain.functions.invocations import ENDED, Invocation, Kind, Phase, Request
from branchline.domain.functions.run import FunctionRun
from branchline.domain.functions.sources import Sources
from branchline.domain.functions.starts import Pending
from branchline.domain.history.events import Draft, Event, EventType, Status
from branchline.domain.history.execution_plan import Address, Plan

LONG_AGO = datetime(1970, 1, 1, tzinfo=UTC)
"""The time of a replay, at which nothing is due."""
_SECONDS_FOR_OTHER_THREADS = 0.25


class Stirring(threading.Event):
    """The `Dispatch` of a replay, which has one function at work at a time."""

    def wake(self, branch_id: str) -> None:
        self.set()


class _NoSources(Sources):
    def as_it_is_now(self, source: FunctionRun) -> FunctionRun:
        return source

    def has_changed(self, child: Invocation) -> bool:
        return False

    def is_left_behind(self) -> bool:
        return False


class FunctionPlayback:
    """The run is taken up as if it had not ended. What the replay would record is only read."""

    def __init__(
        self, name: str, recording: Recording, events: Iterable[Event], *, ignore_code: bool
    ) -> None:
        run = FunctionRun(name, recording.origin(recording.base), recording.input, LONG_AGO)
        self._in_order_after = recording.base
        """What a fork or a retry has kept is not recorded where the function makes it."""
        for event in events:
            run.apply(event)
            if event.type is EventType.MODULE_RETRIED:
                self._in_order_after = max(self._in_order_after, event.sequence)
        run.arrive()
        self._run = run
        self._ignore_code = ignore_code
        self._playback = Playback(Ending.of(run.ending))
        run.ending, run.paused = None, False
        self._expected = [one for one in run.invocations.values() if self._is_expected(one)]
        self._starts = sorted(one.started_at for one in self._expected if _shows_room(one))
        self._position = 0
        """The sequence of the latest result that the function has been handed."""
        self._latest: Invocation | None = None
        """Of the calls whose results it has had to wait for, the one that began last."""
        self._seen: set[Request] = set()
        self._unrecorded: dict[Pending, Call] = {}
        self._doubtful: dict[Pending, Call] = {}
        """Those of them that the run may have asked for too, and had no time to start."""
        self._added: dict[Pending, Call] = {}
        self._timers: list[Pending] = []

    def play(self, programs: Programs, stirring: Stirring, timeout: float) -> Playback:
        run, playback = self._run, self._playback
        program = programs.start(run, Plan(""), _NoSources(iter(())), losses=sys.maxsize)
        if program is None:
            message = f"The app has no workflow function {run.name}."
            playback.found.append(Placed(0, Difference(Change.CODE_MISSING, message)))
            return playback
        try:
            has_settled = self._drive(program, stirring, timeout)
        finally:
            program.close()
        if has_settled:
            self._take_stock(program)
        else:
            message = f"It neither ended nor came to its next call within {timeout:g} s."
            stall = Difference(Change.TIMED_OUT, message, traceback=interrupt(program.body))
            playback.found.append(Placed(inf, stall))
        return playback

    def _drive(self, program: Program, stirring: Stirring, timeout: float) -> bool:
        """Until the function ends, or needs a result that the run lacks. False on a timeout."""
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            stirring.clear()
            if not program.listen(LONG_AGO, left):
                continue
            self._note_requests(program)
            moves = program.replay.decide(LONG_AGO, None)
            if moves and isinstance(pending := moves[0], Pending):
                self._position = max(self._position, pending.invocation.ended_at)
                self._settle_doubts(program, self._position)
                self._note_wait(program, pending.invocation)
                program.hand(pending)
                deadline = time.monotonic() + timeout
            elif moves and isinstance(last := moves[-1], Draft) and Ending.of(last):
                self._playback.replayed = Ending.of(last)
                return True
            elif moves and isinstance(last := moves[0], Draft) and last.type is _ABORTED:
                continue
            elif self._playback.recorded is None and not self._dropped(program):
                return True  # it is where the run stopped
            elif self._is_held_up(program, stirring, left) and not self._skip_a_timer(program):
                return True
        return False

    def _is_held_up(self, program: Program, stirring: Stirring, left: float) -> bool:
        """With threads or a loop of its own, only its silence shows that."""
        if program.body.needs_a_result():
            return True
        if self._waiting(program):
            return not stirring.wait(min(left, _SECONDS_FOR_OTHER_THREADS))
        return not (stirring.wait(left) or program.body.has_own_work())

    def _skip_a_timer(self, program: Program) -> bool:
        """A timer is no call. One that is new, or of another length, just passes."""
        if self._waiting(program) or not (timers := self._new_timers(program)):
            return False
        program.hand(min(timers, key=lambda one: one.request.input["seconds"]))
        return True

    def _new_timers(self, program: Program) -> list[Pending]:
        self._timers = [one for one in self._timers if one.request in program.replay.pending]
        return self._timers

    def _note_wait(self, program: Program, one: Invocation) -> None:
        """While a thread or a new timer may yet lead to a call, the order shows nothing."""
        is_later = self._latest is None or one.started_at > self._latest.started_at
        is_sure = program.body.needs_a_result() and not self._new_timers(program)
        if is_later and is_sure and one.kind is not Kind.TIMER:
            self._latest = one

    def _compare_order(self, one: Invocation) -> None:
        is_in_place = one.started_at > self._in_order_after and "injected" not in one.end
        has_ended = is_in_place and one.phase in ENDED
        if has_ended and self._latest and one.ended_at < self._latest.started_at:
            self._playback.overtaken.append((self._call(one), self._call(self._latest)))

    def _note_requests(self, program: Program) -> None:
        pending, run = program.replay.pending, self._run
        new = list(takewhile(lambda request: request not in self._seen, reversed(pending)))
        self._seen.update(new)
        recorded: Counter[str] = Counter()
        for request in reversed(new):
            one = (asked := pending[request]).invocation
            if request.kind is Kind.TIMER:
                if one.identity is None:
                    self._timers.append(asked)
            elif run.invocations.get(one.address) is one and not one.is_orphaned:
                recorded[request.name] += 1
                self._compare_code(request, one)
                self._compare_order(one)
            elif asked.identity not in run.forgone:
                address = Address(request.name, (), (asked.ordinal,))
                call = Call(address, self._position + 0.5, partial(dict, request.input))
                self._unrecorded[asked] = call
                if one.is_orphaned:
                    self._added[asked] = call
                elif not recorded[request.name]:  # the rest of a fan-out may have waited for room
                    self._doubtful[asked] = call

    def _settle_doubts(self, program: Program, until: float) -> None:
        """Had the run asked for a call while it was starting others, it would have started it."""
        for asked, call in list(self._doubtful.items()):
            if asked.request not in program.replay.pending:
                del self._doubtful[asked]
            elif bisect_right(self._starts, until) > bisect_right(self._starts, call.position):
                self._added[asked] = self._doubtful.pop(asked)

    def _compare_code(self, request: Request, one: Invocation) -> None:
        if self._ignore_code or one.kind is not Kind.TASK or one.code in (None, request.code):
            return
        # No rerun would make such an effect again, so none could clear the difference.
        if not ("injected" in one.end or (request.options.effect and "reusedFrom" in one.end)):
            change = Difference.at(one.address, Change.CODE_CHANGED, "has other code now.")
            self._playback.found.append(Placed(one.started_at, change))

    def _take_stock(self, program: Program) -> None:
        playback, matched = self._playback, program.replay.matched
        playback.dropped = list(map(self._call, self._dropped(program)))
        if playback.replayed is None:
            self._settle_doubts(program, inf)
            if playback.recorded or playback.dropped:
                self._added |= self._waiting(program)
        elif playback.recorded is None and self._is_foreseen(playback.replayed):
            playback.replayed = None
        # A call in the place of a dropped one is a difference, even if nothing waits for it.
        names = {one.address.module_name for one in playback.dropped}
        playback.added = [
            call
            for asked, call in self._unrecorded.items()
            if asked in self._added or asked.request.name in names
        ]
        if playback.recorded and not (playback.replayed or playback.added or playback.dropped):
            self._note_lost_race(program)
        made = [one for one in self._expected if one in matched and one.kind is not Kind.TIMER]
        playback.calls = len(made)
        playback.children = [
            Child(self._call(one), one.start["childId"], _ending_of(one))
            for one in made
            if "childId" in one.start and "injected" not in one.end
        ]

    def _note_lost_race(self, program: Program) -> None:
        waits = sorted(
            program.replay.pending.values(), key=lambda one: one.request.kind is Kind.TIMER
        )
        what = "is now waited for, and the run gave it up before it had a result."
        change = Difference.at(waits[0].address, Change.CALL_ADDED, what)
        self._playback.found.append(Placed(self._position + 0.5, change))

    def _is_foreseen(self, ending: Ending) -> bool:
        """Whether a run that has not ended holds the failure that is about to end it."""
        return ending.status is Status.ERROR and ending.error["moduleName"] != self._run.name

    def _waiting(self, program: Program) -> dict[Pending, Call]:
        pending = program.replay.pending
        return {one: call for one, call in self._unrecorded.items() if one.request in pending}

    def _dropped(self, program: Program) -> list[Invocation]:
        matched = program.replay.matched
        return [one for one in self._expected if one not in matched and one.kind is not Kind.TIMER]

    def _is_expected(self, one: Invocation) -> bool:
        if self._playback.recorded:
            return not one.is_orphaned
        # Only an ending lists the orphans, such as the calls from before a fork to another input.
        return self._run.is_own(one.started_at) and one.identity is not None

    def _call(self, one: Invocation) -> Call:
        run = self._run
        if one.kind is Kind.ASK and "prompt" in one.start:
            asked = {key: one.start[key] for key in _OF_A_QUESTION if key in one.start}
            return Call(one.address, one.started_at, asked.copy, one in run.culprits)
        arguments = partial(run.arguments, one.started_at)
        return Call(one.address, one.started_at, arguments, one in run.culprits)


_ABORTED = EventType.MODULE_ABORTED
_OF_A_QUESTION = ("prompt", "options", "schema")


def _shows_room(one: Invocation) -> bool:
    """Whether all else was started with it. A branch with a source holds a race's losers back."""
    return one.request_id is not None and "cause" not in one.start


def _ending_of(child: Invocation) -> Ending | None:
    if child.phase not in ENDED:
        return None
    if child.phase is Phase.FAILED:
        return Ending(Status.ERROR, error=child.end["error"])
    return Ending(Status.COMPLETED, child.end.get("output"))

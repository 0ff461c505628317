"""What a workflow function's run does next. Pure: the shell runs the function, and tells this.

The function is handed one result at a time, in the order they were recorded, and runs until it
can go no further before the next. So a race ends as it did at first. Nothing starts while there is
a recorded result to hand back, so a call that lost such a race is not made again.
"""

from collections import Counter, deque
from datetime import datetime, timedelta
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple, TypeAlias

from branchline.domain.definitions.graph import MAX_MODULE_RUNS
from branchline.domain.execution.effects import KEEP, declined, is_hold
from branchline.domain.execution.evaluation import Failure
from branchline.domain.execution.ready_queue import MostCalls
from branchline.domain.execution.reports import RerunCause
from branchline.domain.functions import endings, starts, trials
from branchline.domain.functions.arguments import RecentArguments
from branchline.domain.functions.invocations import (
    ENDED,
    OPEN,
    Identity,
    Invocation,
    Kind,
    Phase,
    Request,
)
from branchline.domain.functions.matching import Matching
from branchline.domain.functions.reuse import verdict
from branchline.domain.functions.run import FunctionRun
from branchline.domain.functions.setbacks import Setbacks
from branchline.domain.functions.sources import Earlier, Sources
from branchline.domain.functions.starts import Pending
from branchline.domain.history.events import Draft, EventType
from branchline.domain.history.execution_plan import Address, Plan
from branchline.domain.json_values import Json


class Start(NamedTuple):
    draft: Draft
    pending: Pending


Move: TypeAlias = Pending | Start | Draft
"""A request whose result is to be handed back, or an event to record."""


class Replay:
    """One execution of the function, from its first line."""

    def __init__(self, run: FunctionRun, plan: Plan, sources: Sources) -> None:
        self.run = run
        self.pending: dict[Request, Pending] = {}
        self.handed = 0
        self.resumed: list[Pending] = []
        """Calls that were under way before the function asked for them. The shell empties it."""
        self.skips_time = False
        """Whether a result is reused at once, even while other calls run."""
        self.is_astray = False
        """Whether another process has placed a call otherwise, so that this must begin again."""
        self._plan = plan
        self._sources = sources
        self._recent = RecentArguments()
        self.matched: set[Invocation] = set()
        self._by_address: dict[Address, Pending] = {}
        self._matching = Matching(run, self._recent, self.matched, self._by_address)
        self._seen = len(run.changes)
        self._had_fresh = False
        self._arrivals = count()
        self._ready: list[tuple[int, int, Pending]] = []
        self._unsorted: deque[Pending] = deque()
        self._startable: dict[str | None, deque[Pending]] = {}
        self._reusable: list[tuple[int, int, int, Pending]] = []
        self._last: deque[Pending] = deque()
        """Effects, and calls that the source gave up. Reusing the rest may settle them."""
        self._at_work: dict[Pending, None] = {}
        self._open_calls: Counter[str | None] = Counter()
        self._receivers: dict[Pending, None] = {}
        self._unwanted: list[Invocation] = []
        self._unasked = list(run.questions.values())
        self._forgone: list[Identity] = []
        self._setbacks = Setbacks()
        self._look_again: datetime | None = None
        self._result: tuple[Json | Failure, list[Address]] | None = None
        sources.forget_matches()

    def request(self, request: Request, now: datetime) -> None:
        self.catch_up()
        identity, ordinal, one = self._matching.match(request)
        pending = Pending(request, identity, one, ordinal, now, self._had_fresh, self.handed)
        self.pending[request] = self._by_address[one.address] = pending
        if len(self.run.invocations) > MAX_MODULE_RUNS:
            why = Failure("LimitExceeded", f"A run may make at most {MAX_MODULE_RUNS} calls.")
            self.finish(why, [])
        if one.phase is Phase.CALLING:
            self.resumed.append(pending)
        self._review(pending)

    def withdraw(self, request: Request) -> None:
        """The function no longer waits for it."""
        self.catch_up()
        if pending := self.pending.get(request):
            self._forget(pending)
            self._give_up(pending)
            self._unwanted.append(pending.invocation)

    def hand(self, pending: Pending) -> None:
        one = pending.invocation
        self._had_fresh |= self.run.is_own(one.ended_at) and "reusedFrom" not in one.end
        self.handed += 1
        self._setbacks.handed(pending, self.handed)
        self._forget(pending)

    def finish(self, result: Json | Failure, raised_by: list[Address]) -> None:
        if self._result is None:
            self._result = result, raised_by
            for pending in self.pending.values():
                self._give_up(pending)

    def earlier_child(self, pending: Pending) -> Invocation | None:
        """The child that a new one takes over from, with its results and the effects it made."""
        own, earlier = pending.invocation, pending.earlier
        is_new_here = earlier and not self.run.is_own(own.started_at)
        for one in (earlier.invocation, own) if earlier and is_new_here else (own,):
            if one.was_made:
                return one
        other = self._sources.repeated_by(pending.identity, self.run, self._matching.requested)
        if other and other.run is self.run:
            self._unwanted.append(other.invocation)
        return other.invocation if other else None

    def waiting_for(self, one: Invocation) -> Pending | None:
        return self._by_address.get(one.address)

    def unstarted_calls(self) -> Counter[str | None]:
        queues = self._startable.items()
        return Counter({queue: len(waiting) for queue, waiting in queues if queue != _NO_QUEUE})

    def decide(self, now: datetime, most_calls: MostCalls | None) -> list[Move]:
        """The next move, to be made while the function stands still. None means that it waits."""
        run, self._look_again = self.run, None
        self.catch_up()
        if run.ending or self.is_astray:
            return []
        while self._ready and self._result is None:
            pending = heappop(self._ready)[-1]
            if pending.request in self.pending:
                return [pending]
        unwanted, self._unwanted = [one for one in self._unwanted if one.phase in OPEN], []
        if unwanted:
            return [
                endings.abortion(one, "The workflow function cancelled it.") for one in unwanted
            ]
        if run.paused and not run.steps_left:
            return []
        if self._result:
            (result, raised_by), setbacks = self._result, self._setbacks
            return list(
                endings.finished(run, result, raised_by, self.matched, setbacks, self._forgone, now)
            )
        if not self.pending:  # it waits for something of its own, and may yet ask for anything
            return []
        unasked, self._unasked = self._unasked, []
        if stale := [q for q in unasked if q.phase is Phase.ASKING and not self.waiting_for(q)]:
            return [endings.abortion(one, "") for one in stale]
        move = (
            self._sort(now)
            or self._start_one(now, most_calls)
            or self._deliver_mail()
            or self._reuse_one(now)
            or self._on_time(now)
            or self._start_last(now, most_calls)
        )
        return [move] if move else []

    def next_due(self) -> datetime | None:
        """When time alone will give the run something to do."""
        if self.run.ending or self.run.paused:
            return None
        timers = (due for (due, _), one in self.run.timers.items() if self.waiting_for(one))
        held = self._next_reusable()
        times = next(timers, None), _would_end(held) if held else None, self._look_again
        return min(filter(None, times), default=None)

    def recorded(self, start: Start, sequence: int) -> None:
        self._recent.note(start.pending.request.input, sequence, start.draft.data)

    def catch_up(self) -> None:
        changes = self.run.changes
        if self._seen == len(changes):
            return
        changed, self._seen = dict.fromkeys(changes[self._seen :]), len(changes)
        for one in changed:
            pending = self._by_address.get(one.address)
            if pending and (one is pending.invocation or one.identity == pending.identity):
                pending.invocation = one
                self._review(pending)
            elif pending or (one.identity in self._matching.requested and one not in self.matched):
                self.is_astray = True
            elif one.phase is Phase.ASKING:
                self._unasked.append(one)

    def _review(self, pending: Pending) -> None:
        one, phase = pending.invocation, pending.invocation.phase
        self.matched.add(one)
        self._count(pending, phase is Phase.CALLING or (one.kind, phase) == _CHILD_AT_WORK)
        if phase in ENDED:
            heappush(self._ready, (one.ended_at, next(self._arrivals), pending))
        elif phase is Phase.WAITING and one.kind is Kind.RECEIVE:
            self._receivers[pending] = None
        elif self._needs_decision(one) and not pending.is_sorted:
            pending.is_sorted = True
            self._unsorted.append(pending)

    def _needs_decision(self, one: Invocation) -> bool:
        if one.phase is Phase.ASKING:  # the source may have its answer
            return not self.run.is_own(one.started_at)
        return one.phase in (Phase.IDLE, Phase.ABORTED, Phase.ANSWERED)

    def _count(self, pending: Pending, is_at_work: bool) -> None:
        if is_at_work != (pending in self._at_work):
            if is_at_work:
                self._at_work[pending] = None
            else:
                del self._at_work[pending]
            if pending.request.kind is Kind.TASK:
                self._open_calls[pending.request.options.queue] += 1 if is_at_work else -1

    def _forget(self, pending: Pending) -> None:
        del self.pending[pending.request], self._by_address[pending.address]
        self._receivers.pop(pending, None)
        self._count(pending, False)

    def _give_up(self, pending: Pending) -> None:
        self._setbacks.given_up(pending)
        is_known = pending.earlier and pending.earlier.invocation.identity == pending.identity
        if is_known and pending.identity not in self.run.by_identity:
            self._forgone.append(pending.identity)

    def _is_undecided(self, pending: Pending) -> bool:
        pending.is_sorted = pending.request in self.pending and self._needs_decision(
            pending.invocation
        )
        return pending.is_sorted

    def _sort(self, now: datetime) -> Move | None:
        while self._unsorted:
            if not self._is_undecided(pending := self._unsorted.popleft()):
                continue
            one, request = pending.invocation, pending.request
            if one.phase is Phase.ANSWERED:
                return self._act_on_answer(pending, now)
            is_retry = self.run.is_own(one.started_at) and one.attempts > 0
            is_retry &= one.may_repeat or not request.options.effect
            if not is_retry:
                pending.cause, pending.earlier = verdict(
                    pending, self.run, self._plan, self._sources, self._matching.requested
                )
            earlier = pending.earlier
            if earlier and pending.cause is None:
                order = (earlier.distance, earlier.invocation.ended_at, next(self._arrivals))
                heappush(self._reusable, (*order, pending))
            elif one.phase is Phase.ASKING:
                pending.is_sorted = False
                if self._plan.trial or is_hold(one.start):  # it was asked under other rules
                    return endings.abortion(one, "")
            elif not is_retry and (
                request.options.effect or (earlier and pending.cause is RerunCause.NO_RESULT)
            ):
                self._last.append(pending)
            else:
                self._queue(pending)
        return None

    def _queue(self, pending: Pending) -> None:
        if pending.request.kind is Kind.TASK:
            self._startable.setdefault(pending.request.options.queue, deque()).append(pending)
        else:
            self._startable.setdefault(_NO_QUEUE, deque()).append(pending)

    def _act_on_answer(self, pending: Pending, now: datetime) -> Move:
        one, pending.is_sorted = pending.invocation, False
        if one.kind is Kind.ASK:
            return endings.completion(one, one.answer)
        if is_hold(one.start):
            given = endings.completion(one, one.answer)
            return Start(starts.stand_in(pending, given, self._recent), pending)
        if one.answer is True:  # the source may have made this very call since the question
            earlier = self._sources.repeated_by(
                pending.identity, self.run, self._matching.requested
            )
            if earlier and _stands_in(earlier, pending, one.start.get("cause")):
                return self._reuse(pending, earlier.invocation)
            return self._start(pending, now)
        if one.answer == KEEP:
            kept = one.start["confirms"]
            data = {"output": kept["output"], "reusedFrom": kept["eventId"], "seconds": 0}
            return one.event(EventType.MODULE_COMPLETED, data)
        return endings.failure(self.run, one, declined(pending.request.name), now)

    def _start_one(self, now: datetime, most_calls: MostCalls | None) -> Move | None:
        for queue, waiting in list(self._startable.items()):
            if queue != _NO_QUEUE and most_calls and self._open_calls[queue] >= most_calls(queue):
                continue
            while waiting:
                if self._is_undecided(pending := waiting.popleft()):
                    return self._start(pending, now)
            del self._startable[queue]
        return None

    def _start(self, pending: Pending, now: datetime) -> Start:
        pending.is_sorted, trial = False, self._plan.trial
        if trial and (
            draft := trials.instead_of_start(pending, self.run, trial, self._recent, now)
        ):
            return Start(draft, pending)
        return Start(starts.start(pending, self._recent, now), pending)

    def _deliver_mail(self) -> Move | None:
        for pending in self._receivers:
            one, mail = pending.invocation, self.run.mail.get(pending.request.name)
            if mail and one.phase is Phase.WAITING:
                sequence, value = next(iter(mail.items()))
                return one.event(EventType.MODULE_COMPLETED, {"output": value, "message": sequence})
        return None

    def _next_reusable(self) -> Pending | None:
        while self._reusable and not self._is_undecided(self._reusable[0][-1]):
            heappop(self._reusable)
        return self._reusable[0][-1] if self._reusable else None

    def _reuse_one(self, now: datetime) -> Move | None:
        """While a changed call runs, a reused one takes as long as it took, so a race is fair."""
        pending = self._next_reusable()
        if pending is None or pending.earlier is None:
            return None
        end = _would_end(pending)
        if now < end and self._has_rival(end) and not (self.skips_time or self.run.paused):
            return None
        heappop(self._reusable)
        return self._reuse(pending, pending.earlier.invocation)

    def _has_rival(self, end: datetime) -> bool:
        for (due, _), one in self.run.timers.items():
            if due >= end:
                break
            if one.kind not in (Kind.ASK, Kind.RECEIVE) and self.waiting_for(one):
                return True
        return bool(self._at_work)

    def _reuse(self, pending: Pending, earlier: Invocation) -> Start:
        pending.is_sorted, cut = False, self.run.origin.cut.base
        return Start(starts.reuse(pending, earlier, self._recent, cut), pending)

    def _on_time(self, now: datetime) -> Move | None:
        """A step cuts a sleep or a backoff short, but times nothing out."""
        is_step = self.run.paused
        for (due, _), one in self.run.timers.items():
            if due > now and not is_step:
                return None
            if (pending := self.waiting_for(one)) is None:
                continue
            if one.phase is Phase.BACKING_OFF:
                return self._start(pending, now)
            if one.kind in (Kind.SLEEP, Kind.TIMER):
                may_time_out = one.kind is Kind.TIMER and self._receivers
                is_awaited = self._at_work or self._last or self.run.questions or may_time_out
                if not (is_step and is_awaited):
                    return endings.completion(one, None)
            elif not is_step:
                what = "Nobody answered" if one.kind is Kind.ASK else "No message came"
                why = Failure("Timeout", f"{what} within {one.start['timeout']:g} seconds.")
                return endings.failure(self.run, one, why, now)
        return None

    def _start_last(self, now: datetime, most_calls: MostCalls | None) -> Move | None:
        while self._last and not self._may_be_settled(self._last[0]):
            if not self._is_undecided(pending := self._last.popleft()):
                continue
            if pending.request.options.effect:
                # The branch that took over may make it.
                if not self._plan.trial and self._sources.is_left_behind():
                    self._last.appendleft(pending)
                    self._look_again = now + min(max(now - pending.since, _SOONEST), _LATEST)
                    break
                if move := self._instead_of_effect(pending):
                    return move
            self._queue(pending)
        return self._start_one(now, most_calls)

    def _may_be_settled(self, pending: Pending) -> bool:
        """A call that the source gave up did not lose to one that ended later than that."""
        held, lost = self._next_reusable(), pending.earlier
        if held is None or held.earlier is None:
            return False
        if pending.request.options.effect or lost is None or lost.run is not held.earlier.run:
            return True
        return not 0 < lost.invocation.ended_at < held.earlier.invocation.ended_at

    def _instead_of_effect(self, pending: Pending) -> Move | None:
        if pending.cause is RerunCause.TARGET and not pending.invocation.attempts:
            return None
        earlier = self._sources.repeated_by(pending.identity, self.run, self._matching.requested)
        if earlier and _stands_in(earlier, pending, pending.cause):
            return self._reuse(pending, earlier.invocation)
        if self._plan.trial or (doubt := earlier or self._sources.deleted(self.run)) is None:
            return None
        pending.is_sorted = False
        return Start(starts.confirmation(pending, doubt), pending)


_SOONEST, _LATEST = timedelta(seconds=0.1), timedelta(seconds=30)
_CHILD_AT_WORK = (Kind.CHILD, Phase.WAITING)
_NO_QUEUE = ""
"""For waits, which take no slot."""


def _stands_in(earlier: Earlier, effect: Pending, cause: str | None) -> bool:
    is_same = earlier.invocation.identity == effect.identity
    return is_same and earlier.has_output and cause != RerunCause.TARGET


def _would_end(pending: Pending) -> datetime:
    seconds = pending.earlier.invocation.seconds if pending.earlier else 0
    return pending.since + timedelta(seconds=seconds)

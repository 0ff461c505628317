"""What came of giving today's code a run's results, and which of its differences is the first."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec.structs import replace

from branchline.application.replaying.outcomes import Change, Difference, Ending, place
from branchline.domain.execution.evaluation import canonical
from branchline.domain.history.events import Status
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_values import Json, encode

_MEMORY_ADDRESS = re.compile(r"(?<= at )0x[0-9a-fA-F]+")


class Call(NamedTuple):
    address: Address
    position: float
    """The sequence that started it. A new call falls between two."""
    arguments: Callable[[], Json]
    is_culprit: bool = False
    """Whether its failure failed the run."""


class Child(NamedTuple):
    call: Call
    workflow_id: str
    ending: Ending | None
    """What its parent got from it."""


class Placed(NamedTuple):
    position: float
    difference: Difference


@dataclass
class Playback:
    recorded: Ending | None
    replayed: Ending | None = None
    """None if today's code stands at a call or a wait that has no result."""
    calls: int = 0
    dropped: list[Call] = field(default_factory=list)
    added: list[Call] = field(default_factory=list)
    overtaken: list[tuple[Call, Call]] = field(default_factory=list)
    """Each call that had ended before another began, and is now made only after that one."""
    children: list[Child] = field(default_factory=list)
    found: list[Placed] = field(default_factory=list)
    """The differences that are not in which calls are made, or in how the run ends."""
    notes: list[str] = field(default_factory=list)
    states: tuple[Json, Json] | None = None
    """Then and now, of a graph that has no other result."""

    def first_difference(self) -> Difference | None:
        found = [*self.found, *self._in_path()]
        first = min(found, key=lambda one: one.position).difference if found else None
        ending = self._in_ending()
        has_crashed = ending and self.replayed and self.replayed.status is Status.ERROR
        if first and first.kind is Change.CALL_DROPPED and has_crashed:
            return ending  # that is why the call is not made
        return first or ending

    def obstacle_to_fix(self, has_fixed_child: bool) -> Difference | None:
        """Of a run that failed: why today's code cannot be said to get past that."""
        if self.found:
            return min(self.found, key=lambda one: one.position).difference
        if self.replayed and self.replayed.status is Status.COMPLETED:
            return None
        if self.replayed and (other := self._in_ending()):
            return other
        if self.replayed and not has_fixed_child:
            error = self.replayed.error
            message = f"It still fails with {error_text(error)}"
            return Difference(Change.STILL_FAILS, message, traceback=error["traceback"])
        has_come_as_far = all(one.is_culprit for one in self.dropped)
        return None if has_come_as_far else self.first_difference()

    def _in_path(self) -> list[Placed]:
        """Only the earliest dropped call counts: the later ones may just not have been reached."""
        dropped = min(self.dropped, key=lambda one: one.position, default=None)
        names = {one.address.module_name for one in self.dropped}
        novel = next((one for one in self.added if one.address.module_name not in names), None)
        found = []
        if self.overtaken:
            late, early = min(self.overtaken, key=lambda pair: pair[0].position)
            what = f"is now called after {place(early.address)}, and not before it."
            moved = Difference.at(late.address, Change.CALL_DROPPED, what, late.arguments())
            found.append(Placed(late.position, moved))
        if novel:
            what = "is a new call"
            if dropped and not self._instead_of(dropped):
                what += f", where the run called {place(dropped.address)}"
            new = Difference.at(
                novel.address, Change.CALL_ADDED, f"{what}.", after=novel.arguments()
            )
            found.append(Placed(novel.position, new))
        if dropped:
            found.append(Placed(dropped.position, self._fate_of(dropped)))
        return found

    def _instead_of(self, dropped: Call) -> Call | None:
        name = dropped.address.module_name
        alike = [one for one in self.added if one.address.module_name == name]
        return next(
            (one for one in alike if one.address == dropped.address), next(iter(alike), None)
        )

    def _fate_of(self, dropped: Call) -> Difference:
        address, before = dropped.address, dropped.arguments()
        if (new := self._instead_of(dropped)) is None:
            what = "is no longer called"
            if self.added:
                what += f" before {place(self.added[0].address)}"
            return Difference.at(address, Change.CALL_DROPPED, f"{what}.", before)
        after, what = new.arguments(), "is called with other arguments."
        if encode(before) == encode(after):
            what += " They differ in what is only hashed, such as a model's class or a URL's path."
        elif canonical(before) == canonical(after):
            what += " Their keys are in another order."
        return Difference.at(address, Change.INPUT_CHANGED, what, before, after)

    def _in_ending(self) -> Difference | None:
        was, now = self.recorded, self.replayed
        if now is None:
            return None
        if now.status is Status.ERROR:
            if was and are_alike(was, now):
                return None
            then = _in_the_past(was) if was else "It had not failed"
            failure = Difference(
                Change.ENDING_CHANGED, f"It now fails with {error_text(now.error)}\n{then}."
            )
            return replace(failure, traceback=now.error["traceback"])
        if was is None:
            return None
        if was.status is Status.ERROR:
            message = f"It now completes. {_in_the_past(was)}."
            return Difference(Change.ENDING_CHANGED, message, after=now.result)
        if not are_alike(was, now):
            message = "It returns another result."
            return Difference(Change.RESULT_CHANGED, message, before=was.result, after=now.result)
        if self.states and canonical(self.states[0]) != canonical(self.states[1]):
            before, after = self.states
            message = "It ends with another state."
            return Difference(Change.RESULT_CHANGED, message, before=before, after=after)
        return None


def are_alike(one: Ending, other: Ending) -> bool:
    if one.error is None or other.error is None:
        return one.status is other.status and canonical(one.result) == canonical(other.result)
    first, second = (_MEMORY_ADDRESS.sub("", error_text(it.error)) for it in (one, other))
    return first == second


def error_text(error: Json) -> str:
    return ": ".join(dict.fromkeys(filter(None, (error["type"], error["message"]))))


def _in_the_past(ending: Ending) -> str:
    if ending.error is None:
        return "It had completed"
    return f"It had failed with {error_text(ending.error).removesuffix('.')}"

"""Saying which calls a new branch would reuse or has reused, why the rest run, and the saving."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

import click
from msgspec import Struct

from branchline.cli.printing import counted, duration, money, place_of, print_json, shown
from branchline.client.interface import Client
from branchline.client.values import Branch, ModuleForecast
from branchline.domain.execution.reports import Fate, ModuleStatus, RerunCause
from branchline.domain.functions.invocations import Kind
from branchline.domain.history.events import EventType

_RUNS_NAMED = 3
_CALLS_LISTED = 50
_RANGES_NAMED = 8
_CAUSES = {
    RerunCause.TARGET: "it is the target",
    RerunCause.ALL: "everything after the cut runs",
    RerunCause.DEFINITION_CHANGED: "its definition changed",
    RerunCause.CODE_CHANGED: "its code changed",
    RerunCause.INPUT_CHANGED: "its input changed",
    RerunCause.NO_RESULT: "it has no result to reuse",
    RerunCause.AGAIN: "the trial makes it again",
    RerunCause.DESCENDANT: "it depends on a module that reruns",
}
_PAST_CAUSES = _CAUSES | {RerunCause.NO_RESULT: "it is new"}
_UNREACHED = (ModuleStatus.IDLE, ModuleStatus.ORPHANED, ModuleStatus.SKIPPED)
_AT_WORK = (None, Kind.TASK, Kind.CHILD)
_TOKENS = "query($id: ID!) { branch(id: $id) { modelTokens { reused } } }"
_ENDINGS = (EventType.MODULE_COMPLETED, EventType.MODULE_ERROR)


class CallFate(Struct, frozen=True, rename="camel"):
    name: str
    tokens: list[int]
    rounds: list[int]
    status: ModuleStatus
    fate: Fate
    cause: RerunCause | None
    within: list[str]
    """The child workflows around it, outermost first."""


class Saving(Struct, rename="camel"):
    seconds: float
    model_tokens: int
    cost: float | None
    cost_at_least: float


class RerunReport:
    """What became of each call of a branch, and of the children that it ran again."""

    def __init__(self, client: Client, branch: Branch) -> None:
        self.calls: list[CallFate] = []
        tokens = client.graphql(_TOKENS, id=branch.id)["branch"]["modelTokens"]
        cost = client.cost(branch)
        self.saved = Saving(0, int(tokens["reused"]), cost.saved, cost.saved_at_least)
        self._client = client
        self._add(branch.id, [])
        self.saved.seconds = round(self.saved.seconds, 3)

    def lines(self) -> Iterator[str]:
        """In the order they were made. Of many, those that fared alike share a line."""
        alike: defaultdict[object, list[CallFate]] = defaultdict(list)
        for index, one in enumerate(self.calls):
            kind = (one.name, len(one.within), one.fate, one.cause, one.status)
            alike[index if len(self.calls) <= _CALLS_LISTED else kind].append(one)
        repeated = {one.name for one in self.calls if one.rounds not in ([], [1])}
        for calls in alike.values():
            first = calls[0]
            notes = [_PAST_CAUSES[first.cause]] if first.cause else []
            if first.status is not ModuleStatus.COMPLETED:
                notes.append(first.status.lower().replace("_", " "))
            line = f"{_word(first.fate):<9}{_places(calls, first.name in repeated)}"
            yield shown(line + (f": {'; '.join(notes)}" if notes else ""))
        counts = Counter(one.fate for one in self.calls)
        total = ", ".join(f"{counts[fate]:,} {_word(fate)}" for fate in Fate if counts[fate])
        tokens = counted(self.saved.model_tokens, "model token")
        if self.saved.cost_at_least:
            tokens += f", worth {money(self.saved.cost, self.saved.cost_at_least)}"
        yield f"{total or 'No calls'}. Saved {duration(self.saved.seconds)} and {tokens}."

    def _add(self, branch_id: str, within: list[str]) -> None:
        self.saved.seconds += self._seconds_saved(branch_id)
        instances = [
            (module.name, one)
            for module in self._client.modules(branch_id)
            for one in module.instances
            if one.fate and one.status not in _UNREACHED
        ]
        for name, one in sorted(instances, key=lambda pair: pair[1].sequence or 0):
            fate = one.fate or Fate.RERUN
            self.calls.append(
                CallFate(name, one.tokens, one.rounds, one.status, fate, one.cause, within)
            )
            if one.child_workflow_id and fate is Fate.RERUN:
                place = place_of(name, one.tokens, [] if one.rounds == [1] else one.rounds)
                self._add(one.child_workflow_id, [*within, place])

    def _seconds_saved(self, branch_id: str) -> float:
        ends = (event.data for event in self._client.events(branch_id, types=_ENDINGS))
        reused = (one for one in ends if "reusedFrom" in one and one.get("kind") in _AT_WORK)
        return float(sum(one.get("seconds", 0) for one in reused))


def _word(fate: Fate) -> str:
    return "ran" if fate is Fate.RERUN else fate.lower()


def _places(calls: Sequence[CallFate], shows_round: bool) -> str:
    first = calls[0]
    if len(calls) == 1:
        place = place_of(first.name, first.tokens, first.rounds if shows_round else [])
        return " / ".join([*first.within, place])
    is_one_parent = all(one.within == first.within for one in calls)
    name = " / ".join([*(first.within if is_one_parent else ["…"]), first.name])
    which = ""
    if is_one_parent and all(len(one.rounds) == 1 and not one.tokens for one in calls):
        which = f", rounds {_ranges(one.rounds[0] for one in calls)}"
    elif is_one_parent and all(len(one.tokens) == 1 and not one.rounds for one in calls):
        which = f", arms {_ranges(one.tokens[0] for one in calls)}"
    return f"{name} ({len(calls):,} calls{which})"


def _ranges(numbers: Iterable[int]) -> str:
    """`1-40 42 44-90`."""
    runs = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in run] for _, run in runs]
    named = [f"{span[0]}-{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans]
    return " ".join(named[:_RANGES_NAMED]) + (" …" if len(named) > _RANGES_NAMED else "")


def print_forecasts(forecasts: Sequence[ModuleForecast], as_json: bool) -> None:
    if as_json:
        print_json(forecasts)
        return
    click.echo("\n".join(_forecast_lines(forecasts)))
    counts = Counter(one.fate for one in forecasts)
    total = ", ".join(f"{counts[fate]:,} {fate.lower()}" for fate in Fate if counts[fate])
    click.echo(f"{total or 'No calls'}. No branch was made.", err=True)


def _forecast_lines(forecasts: Sequence[ModuleForecast]) -> Iterator[str]:
    """Many arms or rounds of a module that fare alike share a line."""
    alike: defaultdict[tuple[str, Fate, RerunCause | None], list[ModuleForecast]]
    alike = defaultdict(list)
    for one in forecasts:
        alike[one.name, one.fate, one.cause].append(one)
    for (name, fate, cause), runs in alike.items():
        places = [place_of(name, one.tokens, one.rounds) for one in runs[:_RUNS_NAMED]]
        for place in places if len(runs) <= _RUNS_NAMED else [f"{name} ({len(runs):,} runs)"]:
            yield shown(f"{fate.lower():<8} {place}" + (f": {_CAUSES[cause]}" if cause else ""))

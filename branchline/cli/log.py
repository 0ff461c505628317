"""`branchline log`: a tree of branches drawn as text."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import click
import msgspec

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import counted, money, named, print_json, shown, titled
from branchline.client.values import Branch, Cost, Event
from branchline.domain.history.events import EventType
from branchline.domain.history.names import split_name
from branchline.domain.ids import IdKind

_USUAL_LIMIT = 10
_MOST_LANES = 20

ReadEvents = Callable[[Branch, int, int], Sequence[Event]]
"""Gives the events worth showing among a branch's own, after one sequence and up to another."""


@click.command("log")
@click.argument("workflow")
@click.option(
    "--limit",
    "-n",
    type=click.IntRange(0),
    help=f"Show this many events before each head and fork. {_USUAL_LIMIT} by default; "
    "with --json, all.",
)
@click.option("--all", "everything", is_flag=True, help="Show every event.")
@json_option
@connected
def command(
    connection: Connection, workflow: str, limit: int | None, everything: bool, as_json: bool
) -> None:
    """Draw WORKFLOW's tree of branches and events, newest at the top."""
    most = None if everything else _USUAL_LIMIT if limit is None and not as_json else limit
    with connection.open(workflow) as client:

        def read(branch: Branch, after: int, last: int) -> list[Event]:
            after = after if most is None else max(after, last - most)
            return list(client.events(branch, after_sequence=after, limit=last - after))

        is_branch = workflow.startswith(IdKind.BRANCH) or split_name(workflow)
        found = client.workflow(client.branch(workflow).workflow_id if is_branch else workflow)
        branches = list(client.branches(found))
        # An older server has neither durations nor costs.
        costs = {one.id: client.cost(one) for one in branches if one.duration_ms is not None}
        if as_json:
            with_events = [
                msgspec.to_builtins(one)
                | {"cost": costs.get(one.id)}
                | {"events": read(one, one.fork_sequence, one.head_sequence)}
                for one in branches
            ]
            print_json(msgspec.to_builtins(found) | {"branches": with_events})
            return
        click.echo(f"{found.id} {titled(found)}".rstrip())
        for line in _draw(branches, found.current_branch_id, read, costs):
            click.echo(line)
        connection.warn_if_not_loaded(client, client.branch(found.current_branch_id))


def _draw(
    branches: Sequence[Branch], current_id: str, read: ReadEvents, costs: Mapping[str, Cost]
) -> Iterator[str]:
    known = {branch.id for branch in branches}
    forks: defaultdict[str, defaultdict[int, list[Branch]]] = defaultdict(lambda: defaultdict(list))
    roots = []
    for branch in reversed(branches):
        if branch.parent_branch_id in known:
            forks[branch.parent_branch_id][branch.fork_sequence].append(branch)
        else:
            roots.append(branch)

    def lane(branch: Branch) -> Iterator[str | Branch]:
        """A branch's lines, with each child in the place where its own lines go."""
        yield _heading(branch, branch.id == current_id, costs.get(branch.id))
        points = sorted({branch.head_sequence, *forks[branch.id]}, reverse=True)
        for last, after in zip(points, [*points[1:], branch.fork_sequence], strict=True):
            for child in forks[branch.id][last]:
                yield child
                yield "|/"
            events = read(branch, after, last)
            yield from (_event_line(one, bool(branch.definition_id)) for one in reversed(events))
            if hidden := last - after - len(events):
                yield click.style(f": {counted(hidden, 'more event')}", dim=True)

    for root in roots:
        # A stack rather than recursion: a tree may be thousands of branches deep.
        stack = [lane(root)]
        while stack:
            item = next(stack[-1], None)
            if item is None:
                stack.pop()
            elif isinstance(item, Branch):
                stack.append(lane(item))
            else:
                yield _margin(len(stack) - 1) + item
        if root.parent_branch_id:
            yield f": {counted(root.fork_sequence, 'event')} from {root.parent_branch_id}"
        if root is not roots[-1]:
            yield ""


def _margin(depth: int) -> str:
    return (
        "| " * depth if depth <= _MOST_LANES else f"{depth} deep ".ljust(2 * _MOST_LANES, "|") + " "
    )


def _heading(branch: Branch, is_current: bool, cost: Cost | None) -> str:
    name = click.style(named(branch), fg="green" if is_current else "yellow", bold=is_current)
    labels = f"current, {branch.status}" if is_current else branch.status
    if cost and cost.model_calls:
        labels += f", spent {money(cost.spent, cost.spent_at_least)}"
        labels += "" if cost.saved == 0 else f", saved {money(cost.saved, cost.saved_at_least)}"
    return f"o {name} ({labels}) {shown(branch.reason or '', 80)}".rstrip()


def _event_line(event: Event, is_executed: bool) -> str:
    place = "/".join(shown(part, 60) for part in (event.step_id, event.module_name) if part)
    data = event.data if is_executed and isinstance(event.data, dict) else {}
    if event.type is EventType.MESSAGE_RECEIVED:
        place = shown(str(data.get("name", "")), 60)
    notes = ["reused"] if "reusedFrom" in data else []
    if isinstance(rounds := data.get("rounds"), list) and rounds not in ([], [1]):
        notes.insert(0, shown(f"round {'.'.join(map(str, rounds))}", 60))
    place += f" ({', '.join(notes)})" if notes else ""
    return f"* {event.sequence} {event.type} {place}".rstrip()

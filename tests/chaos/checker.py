"""What must hold once the faults have stopped."""

import time
from collections import Counter, defaultdict
from contextlib import suppress

from branchline import Conflict, connect
from tests.chaos.traffic import CANARY, USER
from tests.support.canaries import holding
from tests.support.cli import branchline

_RESULTS = ("MODULE_COMPLETED", "MODULE_ERROR")


def problems(url, traffic, patience):
    with connect(url, user=USER) as client:
        branches = _branches(client, of_children=False)
        if {branch.id for branch in branches} != set(traffic.branches):
            yield "the branches stored are not those that were acknowledged"
        executed = [branch for branch in branches if branch.definition_id]
        yield from _endings(client, executed, time.monotonic() + patience)
        children = _branches(client, of_children=True)
        yield from _parents(client, executed, children)
        yield from _endings(client, children, time.monotonic() + patience)
        executed += children
        own = {
            branch.id: list(client.events(branch, after_sequence=branch.fork_sequence))
            for branch in (*branches, *children)
        }
    yield from _acknowledgements(traffic, own)
    for branch in executed:
        yield from _results(own[branch.id])
    yield from _subscriptions(traffic, own[traffic.root], time.monotonic() + patience)
    yield from (
        branchline("verify", store=url, check=False).stdout.partition("No problems")[0].splitlines()
    )
    yield from _erasures(url, time.monotonic() + patience)
    yield from traffic.errors


def _erasures(url, deadline):
    """Nobody runs `purge`, so the workers must finish whatever the faults cut short."""
    while (rows := holding(None, url, CANARY)) and time.monotonic() < deadline:
        time.sleep(0.5)
    yield from (f"deleted and not erased: {row}" for row in rows)


def _branches(client, *, of_children):
    runs = (run for run in client.workflows() if (run.title == "part") == of_children)
    return [one for run in runs for one in client.branches(run)]


def _parents(client, branches, children):
    """A child is stored in the commit that starts it, so there is one for each such start."""
    started = Counter(
        event.data["childId"]
        for branch in branches
        for event in client.events(
            branch, after_sequence=branch.fork_sequence, types=["MODULE_STARTED"]
        )
        if "childId" in event.data
    )
    if started != Counter(child.workflow_id for child in children):
        yield "the children stored are not those that their parents started"


def _endings(client, branches, deadline):
    """Whatever way each got there, those of a definition must end with one state and result."""
    endings = defaultdict(set)
    for branch in branches:
        if client.branch(branch.id).status == "PAUSED":  # by a jump
            client.resume(branch)
    for branch in branches:
        while not (status := client.branch(branch.id).status).has_ended:
            if time.monotonic() > deadline:
                break
            for question in client.position(branch).pending_interactions:
                with suppress(Conflict):  # whether to make an effect that was cut off
                    client.respond(branch, question, True)
            time.sleep(0.1)
        if status == "COMPLETED":
            ending = client.state(branch), client.operation(branch).result
            endings[branch.definition_id].add(repr(ending))
        else:
            yield f"{branch.id} is {status}, not COMPLETED"
    for definition, found in endings.items():
        if len(found) > 1:
            yield f"the runs of {definition} ended in {len(found)} different ways"


def _acknowledgements(traffic, own):
    stored = Counter(
        (branch, event.sequence, event.id, event.data["_state_mapped"]["mark"])
        for branch, events in own.items()
        for event in events
        if event.module_name == "m"
    )
    acknowledged = Counter(traffic.acknowledged)
    yield from (f"acknowledged and not stored: {one}" for one in acknowledged - stored)
    yield from (f"stored twice, or never acknowledged: {one}" for one in stored - acknowledged)


def _results(events):
    results = Counter(event.data.get("requestId") for event in events if event.type in _RESULTS)
    for event in events:
        if event.type == "MODULE_STARTED" and (count := results[event.id]) != 1:
            yield f"call {event.id} has {count} results"


def _subscriptions(traffic, events, deadline):
    expected = [(event.sequence, event.id) for event in events]
    for heard in traffic.heard:
        while len(heard) < len(expected) and time.monotonic() < deadline:
            time.sleep(0.1)
        if heard != expected:
            yield f"a subscriber was sent {len(heard)} events, not the {len(expected)} stored"

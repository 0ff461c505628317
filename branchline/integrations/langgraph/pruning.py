"""Removing checkpoints from a thread.

Events never change. So the checkpoints that stay are recorded on new branches, and the old branches
are deleted. Cut short anywhere, that leaves every checkpoint that was to stay.
"""

from collections.abc import Callable, Collection, Iterator, Mapping

from msgspec import to_builtins
from msgspec.structs import replace

from branchline import Client, Conflict, EventType, NewEvent
from branchline.domain.errors import quoted
from branchline.domain.json_values import Json
from branchline.integrations.langgraph import names, storing
from branchline.integrations.langgraph.changes import Change, Put, Writes
from branchline.integrations.langgraph.mirror import Key, Line, Mirror
from branchline.integrations.langgraph.names import ROOT
from branchline.integrations.langgraph.planning import Plan
from branchline.integrations.langgraph.records import KEY, VERSION, Record, WritesRecord
from branchline.integrations.langgraph.threads import Thread
from branchline.integrations.langgraph.views import View, ancestors, latest, view_of
from branchline.integrations.langgraph.visits import Visits

_TRIES = 10
_SEAL = NewEvent(EventType.STEP_COMPLETED, data={KEY: to_builtins(Record(VERSION, sealed=True))})


def latest_ones(mirror: Mirror) -> set[Key]:
    """Each namespace's, and the ancestors from which its DeltaChannels are rebuilt."""
    kept = set()
    for namespace, by_id in mirror.saved.items():
        view = latest(mirror, namespace, mirror.current) or view_of(mirror, (namespace, max(by_id)))
        assert view
        kept.add(view.saved.key)
        counted = view.record.metadata.get(names.DELTA_COUNTERS) or {}
        wanted = (counted.keys() & view.record.versions.keys()) - view.values.keys()
        for ancestor in ancestors(mirror, view):
            if not wanted:
                break
            kept.add(ancestor.saved.key)
            wanted -= ancestor.values.keys()
    return kept


def outside_runs(run_ids: Collection[str], mirror: Mirror) -> set[Key]:
    return {
        versions[-1].key
        for by_id in mirror.saved.values()
        for versions in by_id.values()
        if not (
            isinstance(run := versions[-1].record.metadata.get("run_id"), str) and run in run_ids
        )
    }


def keep_only(thread: Thread, choose: Callable[[Mirror], set[Key]]) -> None:
    with thread.lock:
        for _ in range(_TRIES):
            if (mirror := thread.read(lambda mirror: mirror, "all")) is None:
                return
            kept = choose(mirror)
            if len(kept) == sum(map(len, mirror.saved.values())):
                return
            thread.forget()
            if _replace(thread.client, mirror, kept):
                return
    raise Conflict(
        f"Thread {quoted(thread.id)} is being written to. Try again later.", retry_after=1
    )


def _replace(client: Client, old: Mirror, kept: set[Key]) -> bool:
    """False if the thread has been written to since it was read."""
    if dependents := client.preview_deletion(old.workflow_id).dependents:
        raise Conflict(
            f"Workflow {dependents[0]} was forked from this thread, and needs its events. "
            "Delete that first.",
            rule="in-use",
        )
    new = Mirror(old.workflow_id, old.current.fork("", 0), is_whole=True)
    if kept:
        _record(client, old, new, kept)
    try:
        for line in old.lines:
            client.record(line.id, _SEAL, expected_sequence=line.head)
        if len(list(client.branches(old.workflow_id))) > len(old.lines) + len(new.lines) * bool(
            kept
        ):
            raise Conflict("The thread has a new branch.")
    except Conflict:
        _delete(client, new.lines if kept else [])
        return False
    if kept:
        client.switch(new.current.id)
        _delete(client, old.lines)
    else:
        client.delete_workflow(old.workflow_id)
    return True


def _delete(client: Client, lines: list[Line]) -> None:
    for line in sorted(lines, key=lambda one: one.base, reverse=True):
        client.delete_branch(line.id)


def _record(client: Client, old: Mirror, new: Mirror, kept: set[Key]) -> None:
    tip = latest(old, ROOT, old.current)
    if tip and tip.saved.key not in kept:
        tip = next((one for one in ancestors(old, tip) if one.saved.key in kept), None)
    tip_id = tip.record.id if tip else None
    # What a run would load goes last, so that all of it is on the branch that becomes current.
    last = {tip.saved.key: tip} if tip else {}
    for namespace in old.saved.keys() - {ROOT}:
        if (view := latest(old, namespace, old.current)) and view.saved.key in kept:
            last[view.saved.key] = view
    views = [last.get(key) or view_of(old, key) for key in kept]

    def order(view: View) -> tuple[bool, bool, bool, str]:
        is_last, record = view.saved.key in last, view.record
        return is_last, is_last and record.root == tip_id, is_last and not record.ns, record.id

    plan, questions = Plan(new, Visits(), is_copy=True), _open_questions(old)
    for view in sorted(filter(None, views), key=order):
        for change in _changes(view, questions):
            plan.add(change)
    storing.send(client, plan.batches, None)
    client.record(new.current.id, *(e for view in last.values() for e in _interventions(view, new)))


def _open_questions(mirror: Mirror) -> dict[str, dict[str, Json]]:
    """With those whose answers have yet to be used."""
    tips = (latest(mirror, namespace, mirror.current) for namespace in mirror.saved)
    tasks = (task for view in tips if view for task in view.tasks if not task.has_finished)
    answered = [answer.question for task in tasks for answer in task.answers]
    return {one.interrupt_id: one.data for one in (*answered, *mirror.current.now.questions)}


def _changes(view: View, questions: Mapping[str, dict[str, Json]]) -> Iterator[Change]:
    record, values = view.record, {name: value.get() for name, value in view.values.items()}
    apart = {
        name: values.pop(name)
        for name in record.values
        if name in values and name not in view.edited
    }
    yield Put(
        record=replace(record, values=apart, kept=[], based=False, early=False),
        dumped=values,
    )
    for task in view.tasks:
        writes = [(index, name, value.get()) for index, (name, value) in task.writes.items()]
        yield Writes(
            record=WritesRecord(
                ns=record.ns,
                root=record.root,
                checkpoint=record.id,
                task=task.id,
                path=task.path,
                values=writes,
                asks=[*task.asks],
            ),
            questions={one: questions[one] for one in task.asks if one in questions},
        )


def _interventions(view: View, new: Mirror) -> Iterator[NewEvent]:
    """The answers and results that were given in Branchline, and that no run has used yet."""
    open_ids = {question.interrupt_id for question in new.current.now.questions}
    for answer in (answer for task in view.tasks for answer in task.answers):
        if (interrupt_id := answer.question.interrupt_id) in open_ids:
            data = {"interactionId": interrupt_id, "value": answer.value}
            yield NewEvent(EventType.INTERACTION_RESPONSE, data=data)
    for module, output in view.injections:
        yield NewEvent(EventType.MODULE_COMPLETED, module, {"output": output})

"""Every store against a naive model, in which a branch is a copied list of events."""

from dataclasses import dataclass
from uuid import uuid4

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from branchline import BadInput, Conflict, EventType, NewEvent, NotFound
from branchline.application.access.caller import Caller
from branchline.application.history import checkpoints, event_index, fold_storage
from branchline.application.history.event_index import EventFilter
from branchline.application.storage.store import Slice
from branchline.bootstrap import Services
from branchline.domain.deletion import Tombstone
from branchline.domain.history.names import NAMING_PREFIX
from branchline.stores import open_store
from tests.support.history import client_of

KEYS = st.sampled_from(["a", "b", "c", "\x00"])
VALUES = st.sampled_from([None, 1, 2**200, "x" * 300, [], [1], {"k": [1.5]}])
MODULES = st.sampled_from(["m", "n", "o", None])
STEPS = st.sampled_from(["s", "s", "t", None])
WRITES = st.fixed_dictionaries(
    {},
    optional={
        "_state_mapped": st.dictionaries(KEYS, VALUES, max_size=2),
        "_state_appended": st.dictionaries(
            KEYS | st.just("log"), st.lists(VALUES, max_size=2), max_size=1
        ),
        "_state_removed": st.lists(KEYS, max_size=1),
    },
)
TYPES = st.just(EventType.MODULE_COMPLETED) | st.sampled_from(EventType)
EVENTS = st.builds(NewEvent, TYPES, MODULES, WRITES, step_id=STEPS)
NAMES = st.sampled_from([None, "x", "y", "z"])
LABELS = st.sets(st.sampled_from("pq"))
ANY = st.integers(0, 10_000)


@dataclass
class Recorded:
    id: str
    branch_id: str
    event: NewEvent


def writes(event):
    return event.data if event.type in ("MODULE_COMPLETED", "STATE_EDITED") else {}


def naive_state(events):
    """Raises TypeError for an append to what is not a list."""
    state = {}
    for data in map(writes, events):
        state.update(data.get("_state_mapped", {}))
        for key, items in data.get("_state_appended", {}).items():
            state[key] = list.copy(state.get(key, [])) + items
        for key in data.get("_state_removed", []):
            state.pop(key, None)
    return state


def can_apply(events):
    try:
        naive_state(events)
    except TypeError:
        return False
    return True


def naive_pending(lineage):
    pending = []
    for one in lineage:
        place = (one.event.step_id, one.event.module_name)
        if one.event.type == "INTERACTION_REQUESTED":
            pending.append((one.id, place))
        elif one.event.type == "INTERACTION_RESPONSE":
            for oldest in [request for request in pending if request[1] == place][:1]:
                pending.remove(oldest)
    return [request_id for request_id, _ in pending]


def naive_status(lineage):
    tidying = (
        "STEP_COMPLETED",
        "MODULE_SKIPPED",
        "MODULE_ABORTED",
        "STATE_EDITED",
        "MESSAGE_RECEIVED",
    )
    work = [one.event.type for one in lineage if one.event.type not in tidying]
    last = work[-1] if work else None
    if last in ("WORKFLOW_COMPLETED", "WORKFLOW_PAUSED", "WORKFLOW_CANCELLED"):
        return last.removeprefix("WORKFLOW_")
    if last == "WORKFLOW_FAILED":
        return "ERROR"
    if naive_pending(lineage):
        return "AWAITING_INPUT"
    return "ERROR" if last == "MODULE_ERROR" else "PROCESSING"


class HistoryMachine(RuleBasedStateMachine):
    def __init__(self, open_services):
        super().__init__()
        self.open_services = open_services
        self.services = open_services()
        # Examples share a store, and a bare name is looked for among all of a user's branches.
        self.user = f"user-{uuid4()}"
        self.client = client_of(self.services, self.user)
        self.lineages, self.parents, self.workflow_of, self.current = {}, {}, {}, {}
        self.names, self.titles, self.labels = {}, {}, {}
        self.deleted = []

    def teardown(self):
        self.services.close()

    def pick(self, number):
        """Half of the time the newest branch, so that trees grow deep."""
        ids = list(self.lineages)
        return ids[-1] if number % 2 == 0 else ids[number // 2 % len(ids)]

    @initialize()
    def start(self):
        self.begin()

    def begin(self):
        workflow = self.client.start("first", labels=["p"])
        self.titles[workflow.id], self.labels[workflow.id] = "first", {"p"}
        root = workflow.current_branch_id
        self.current[workflow.id], self.workflow_of[root] = root, workflow.id
        self.lineages[root], self.parents[root] = [], None

    @rule(which=ANY, events=st.lists(EVENTS, min_size=1, max_size=12))
    def record(self, which, events):
        branch_id = self.pick(which)
        lineage = self.lineages[branch_id]
        if not can_apply([*(one.event for one in lineage), *events]):
            with pytest.raises(BadInput):
                self.client.record(branch_id, *events)
            events = [event for event in events if "_state_appended" not in event.data]
        stored = self.client.record(branch_id, *events, expected_sequence=len(lineage))
        lineage += [Recorded(s.id, branch_id, e) for s, e in zip(stored, events, strict=True)]

    @rule(which=ANY, module=MODULES.filter(bool), step=STEPS, name=NAMES)
    def jump(self, which, module, step, name):
        workflow_id = self.workflow_of[self.pick(which)]
        lineage = self.lineages[self.current[workflow_id]]
        found = [
            (index, one.event.step_id)
            for index, one in enumerate(lineage)
            if one.event.module_name == module and step in (None, one.event.step_id)
        ]
        if not found or len({step for _, step in found} - {None}) > 1:
            with pytest.raises(BadInput if found else NotFound):
                self.client.jump(workflow_id, module, step_id=step)
            return
        if self.holder(workflow_id, name):
            with pytest.raises(Conflict):
                self.client.jump(workflow_id, module, step_id=step, name=name)
            name = None
        branch = self.client.jump(workflow_id, module, step_id=step, name=name)
        self.names[branch.id] = name
        self.add(branch, workflow_id, lineage[: found[0][0]], [])
        self.current[workflow_id] = branch.id

    @rule(
        which=ANY,
        back=st.integers(0, 2) | ANY,
        inject=st.lists(EVENTS, max_size=2),
        how=st.sampled_from(["plain", "by id", "make_current", "as_new_workflow"]),
        name=NAMES,
    )
    def fork(self, which, back, inject, how, name):
        source = self.pick(which)
        lineage = self.lineages[source]
        kept = lineage[: len(lineage) - back % (len(lineage) + 1)]
        options = {"at_event_id": kept[-1].id} if how == "by id" and kept else {}
        options = (options or {"at_sequence": len(kept)}) | ({how: True} if "_" in how else {})
        if not can_apply([*(one.event for one in kept), *inject]):
            with pytest.raises(BadInput):
                self.client.fork(source, inject=inject, **options)
            return
        home = self.workflow_of[source]
        if how != "as_new_workflow" and self.holder(home, name):
            with pytest.raises(Conflict):
                self.client.fork(source, inject=inject, name=name, **options)
            name = None
        branch = self.client.fork(source, inject=inject, name=name, **options)
        self.names[branch.id] = name
        self.titles[branch.workflow_id] = self.titles[home]
        self.labels[branch.workflow_id] = self.labels[home]
        assert (branch.workflow_id not in self.current) == (how == "as_new_workflow")
        workflow_id = branch.workflow_id if how == "as_new_workflow" else self.workflow_of[source]
        self.add(branch, workflow_id, kept, inject)
        if "_" in how:
            self.current[workflow_id] = branch.id

    @rule(which=ANY, event=EVENTS.filter(lambda event: "_state_appended" not in event.data))
    def fork_a_chain(self, which, event):
        source = self.pick(which)
        for _ in range(4):
            branch = self.client.fork(source, inject=[event])
            self.add(branch, self.workflow_of[source], self.lineages[source], [event])
            source = branch.id

    def add(self, branch, workflow_id, kept, inject):
        own = self.client.events(branch, after_sequence=len(kept))
        added = [Recorded(s.id, branch.id, e) for s, e in zip(own, inject, strict=True)]
        self.lineages[branch.id] = [*kept, *added]
        self.parents[branch.id] = kept[-1] if kept else None
        self.workflow_of[branch.id] = workflow_id

    @rule(which=ANY)
    def switch(self, which):
        branch_id = self.pick(which)
        self.current[self.client.switch(branch_id).id] = branch_id

    def holder(self, workflow_id, name):
        own = self.branches_of(workflow_id)
        return next((one for one in own if name and self.names.get(one) == name), None)

    @rule(which=ANY, name=NAMES)
    def rename(self, which, name):
        branch_id = self.pick(which)
        if self.holder(self.workflow_of[branch_id], name) in (None, branch_id):
            assert self.client.rename_branch(branch_id, name).name == name
            self.names[branch_id] = name
        else:
            with pytest.raises(Conflict):
                self.client.rename_branch(branch_id, name)
        self.find_by_name()

    def find_by_name(self):
        for name in "xyz":
            holders = [one for one in self.lineages if self.names.get(one) == name]
            for one in holders:
                assert self.client.branch(f"{self.workflow_of[one]}/{name}").id == one
            if len(holders) == 1:
                assert self.client.branch(name).id == holders[0]
            else:
                with pytest.raises(BadInput, match="Several" if holders else "none of"):
                    self.client.branch(name)

    @rule(which=ANY, title=st.sampled_from([None, "", "new"]), add=LABELS, remove=LABELS)
    def describe(self, which, title, add, remove):
        key = self.workflow_of[self.pick(which)]
        self.client.update_workflow(key, title=title, add_labels=add, remove_labels=remove - add)
        self.labels[key] = self.labels[key] - remove | add
        self.titles[key] = self.titles[key] if title is None else title or None

    @rule(which=ANY, whole=st.booleans(), cascade=st.booleans())
    def delete(self, which, whole, cascade):
        branch_id = self.pick(which)
        workflow_id = self.workflow_of[branch_id]
        asked = self.branches_of(workflow_id) if whole else {branch_id}
        doomed = self.with_dependents(asked, workflow_id)
        emptied = {w for w in self.current if self.branches_of(w) <= doomed}
        target, delete = (
            (workflow_id, self.client.delete_workflow)
            if whole
            else (branch_id, self.client.delete_branch)
        )
        if not cascade and (doomed != asked or (emptied and not whole)):
            with pytest.raises(Conflict):
                delete(target)
            return
        assert delete(target, cascade=cascade) == target
        current = self.current[workflow_id]
        while current in doomed:
            current = self.parents[current] and self.parents[current].branch_id
        if left := [one for one in self.lineages if one in self.branches_of(workflow_id) - doomed]:
            self.current[workflow_id] = current if current in left else left[-1]
        for one in doomed:
            del self.lineages[one], self.parents[one], self.workflow_of[one]
        for one in emptied:
            del self.current[one]
        self.deleted += sorted(doomed | emptied)
        self.check_deleted()
        self.find_by_name()
        if not self.lineages:
            self.begin()

    def branches_of(self, workflow_id):
        return {branch for branch, workflow in self.workflow_of.items() if workflow == workflow_id}

    def with_dependents(self, branches, workflow_id):
        """A branch that sees a doomed event goes, and takes any other workflow that it is in."""
        more = set(branches)
        for branch, lineage in self.lineages.items():
            if any(one.branch_id in branches for one in lineage):
                owner = self.workflow_of[branch]
                more |= {branch} if owner == workflow_id else self.branches_of(owner)
        return more if more == branches else self.with_dependents(more, workflow_id)

    def check_deleted(self):
        for one in self.deleted:
            with pytest.raises(NotFound):
                self.client.state(one)

    @rule()
    def purge(self):
        self.services.deletion.purge()
        self.check_deleted()
        left = self.services.journal.read([Slice(one, 1, 10**6) for one in self.deleted])
        assert [[type(fact) for fact in facts] for facts in left] == [[Tombstone]] * len(left)
        heads = self.services.journal.heads([NAMING_PREFIX + one for one in self.deleted])
        assert not any(head.version for head in heads)

    @rule()
    def reopen(self):
        self.services = self.open_services(closing=self.services)
        self.client = client_of(self.services, self.user)

    @rule()
    def delete_views(self):
        self.services.store.views.clear()

    @invariant()
    def the_newest_branch_agrees(self):
        if self.lineages:
            self.read_head(0)

    @rule(which=ANY)
    def read_head(self, which):
        branch_id = self.pick(which)
        lineage, parent = self.lineages[branch_id], self.parents[branch_id]
        branch = self.client.branch(branch_id)
        assert (branch.head_sequence, branch.status) == (len(lineage), naive_status(lineage))
        assert branch.name == self.names.get(branch_id)
        assert branch.parent_event_id == (parent and parent.id)
        assert branch.parent_branch_id == (parent and parent.branch_id)
        assert self.client.state(branch) == naive_state(one.event for one in lineage)

        position = self.client.position(branch)
        done = [one.event for one in lineage if one.event.type == "MODULE_COMPLETED"][-1:]
        assert [(position.step_id, position.module_name)] == (
            [(event.step_id, event.module_name) for event in done] or [(None, None)]
        )
        assert [asked.id for asked in position.pending_interactions] == naive_pending(lineage)
        cutoffs = {one.branch_id: one.id for one in lineage} | {branch_id: None}
        segments = self.client.lineage(branch)
        assert [(s.branch_id, s.cutoff_event_id) for s in segments] == list(cutoffs.items())

    @rule(which=ANY, at=ANY, key=KEYS)
    def read_the_past(self, which, at, key):
        branch_id = self.pick(which)
        at %= len(self.lineages[branch_id]) + 1
        past = self.lineages[branch_id][:at]
        state = self.client.state(branch_id, at_sequence=at)
        assert list(state.items()) == list(naive_state(one.event for one in past).items())
        assert self.client.outputs(branch_id, at_sequence=at) == {
            one.event.module_name: one.event.data
            for one in past
            if one.event.type == "MODULE_COMPLETED" and one.event.module_name
        }
        writers = [o.id for o in past if any(key in part for part in writes(o.event).values())]
        blamed = self.client.blame(branch_id, key, at_sequence=at)
        assert (blamed and blamed.id) == (writers[-1] if writers else None)

    @rule(
        which=ANY,
        types=st.none() | st.sets(TYPES, max_size=3),
        module=MODULES,
        size=st.integers(1, 7),
    )
    def page_both_ways(self, which, types, module, size):
        branch = self.services.history.queries.branch(Caller(self.user), self.pick(which))
        expected = [
            (sequence, one.id, one.event.data)
            for sequence, one in enumerate(self.lineages[branch.id], start=1)
            if (types is None or one.event.type in types)
            and module in (None, one.event.module_name)
        ]
        for backwards in (False, True):
            seen, cursor, more = [], None, True
            while more:
                end = (
                    {"last": size, "before": cursor}
                    if backwards
                    else {"first": size, "after": cursor}
                )
                page = self.services.history.events.page(branch, EventFilter(types, module), **end)
                assert (page.has_next if backwards else page.has_previous) == bool(seen)
                items = [(event.sequence, event.id, event.data) for event in page.items]
                seen = items + seen if backwards else seen + items
                more = page.has_previous if backwards else page.has_next
                cursor = page.cursors[0 if backwards else -1] if more else None
            assert (seen, page.count()) == (expected, len(expected))

    @rule(one=ANY, other=ANY)
    def compare(self, one, other):
        ids = self.pick(one), self.pick(other)
        before, after = (self.lineages[branch_id] for branch_id in ids)
        diff = self.client.diff(*ids)
        assert diff.common_sequence == len({e.id for e in before} & {e.id for e in after})
        old, new = (naive_state(e.event for e in lineage) for lineage in (before, after))
        differing = {key for key in old | new if old.get(key, ...) != new.get(key, ...)}
        assert {change.path.split("/")[1] for change in diff.changes} == differing

    @rule()
    def list_everything(self):
        listed = {w.id: (w.current_branch_id, w.status) for w in self.client.workflows()}
        assert listed.keys().isdisjoint(self.deleted)
        for label in "pq":
            found = {
                w.id: w.title for w in self.client.workflows(label=label) if w.id in self.titles
            }
            assert found == {w: self.titles[w] for w in self.current if label in self.labels[w]}
        for workflow_id, current in self.current.items():
            status = naive_status(self.lineages[current])
            assert listed[workflow_id] == (current, status)
            assert workflow_id in [w.id for w in self.client.workflows(status=status)]
            own = [b for b, w in self.workflow_of.items() if w == workflow_id]
            assert [branch.id for branch in self.client.branches(workflow_id)] == own


def test_a_store_behaves_as_the_naive_model(store_url, monkeypatch):
    # Short spans and reads, so that small histories cross many checkpoints, packs and index pages.
    monkeypatch.setattr(checkpoints, "TAIL_EVENTS", 3)
    monkeypatch.setattr(fold_storage, "_PACK_COST", 16)
    monkeypatch.setattr(event_index, "_FIRST_READ", 2)
    monkeypatch.setattr(event_index, "_SEGMENTS_A_READ", 3)
    in_memory = store_url == "memory://"
    kept = []

    def open_services(closing=None):
        if closing:
            closing.close()
        elif in_memory:
            kept[:] = [open_store(store_url)]
        return Services(kept[0] if in_memory else store_url)

    effort = settings(max_examples=60 if in_memory else 15, stateful_step_count=50)
    run_state_machine_as_test(lambda: HistoryMachine(open_services), settings=effort)

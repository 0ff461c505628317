"""Random programs, edits and kills. PROGRAMS=1000 in the environment tries that many."""

import math
import os
import random
import sys
import threading
from collections import Counter
from contextlib import closing, suppress
from types import ModuleType

import pytest

from branchline import App, Conflict, RuleViolation, Unavailable
from branchline.application.execution.handlers import idempotency_key
from branchline.application.storage.journal import Journal
from branchline.domain.history.execution_plan import Address
from tests.support.functions import Bench
from tests.support.programs import Part, Program, Trace
from tests.support.replaying import found, text
from tests.support.server import eventually
from tests.support.trials import standing, try_out


class Mortal(Bench):
    """Its engine dies at a chosen commit, which is then either lost or stored unbeknown to it."""

    def __init__(self, chance, file, monkeypatch):
        self._chance, self._file = chance, file
        self.losers, self._recorded = [], {}
        self._commits_left, self._saving, save_each = math.inf, threading.Lock(), Journal.save_each
        monkeypatch.setattr(Journal, "save_each", lambda *to: self._save_or_die(save_each, *to))
        super().__init__("memory://")

    def load(self, source):
        """As a new process would, or as a notebook does under a running engine."""
        is_new_process = self._chance.random() < 0.5
        self.app = App() if is_new_process else self.app
        self._file.write_text(source)
        module = sys.modules[self._file.stem] = ModuleType(self._file.stem)
        module.__file__ = str(self._file)
        vars(module).update(app=self.app, made=self.made, losers=self.losers)
        exec(compile(source, self._file, "exec"), vars(module))
        if is_new_process:
            self.restart()
        return module.flow

    def finish(self, branch, messages):
        """The result, and the calls that were made for it."""
        with suppress(RuleViolation):  # it has ended
            for _ in range(messages):
                self.client.send(branch, "more", 1)
        self._commits_left = self._chance.randrange(20)
        eventually(lambda: self._attend(branch), 30, 0.003)
        with self._saving:
            self._commits_left = math.inf
        made = {call.idempotency_key: (tuple(what), call) for *what, call in self.made}
        for place, (*_, call) in enumerate(self.made):
            assert place < self._recorded[call.idempotency_key], "a recorded call was made again"
        self.made.clear()
        return self.result(branch), list(made.values())

    def _attend(self, branch):
        if self._commits_left < 0:
            self.close()
            self._commits_left = self._chance.randrange(3, 40)
            self._start()
        for run in (branch, *self.client.workflows(status="AWAITING_INPUT")):
            for asked in self.client.position(run).pending_interactions:
                answer = True if "confirms" in asked.data else int(asked.data["prompt"])
                if asked.data.get("confirms", {}).get("held"):
                    answer = asked.data["input"]["x"] + 1
                with suppress(Conflict):
                    self.client.respond(run, asked, answer)
        return self.client.branch(branch).status.has_ended

    def _save_or_die(self, save_each, journal, groups):
        with self._saving:
            self._commits_left -= bool(groups)
            is_dead, lost = self._commits_left < 0, [Unavailable("Killed.")] * len(groups)
            if is_dead and not (self._commits_left == -1 and len(self.made) % 2):
                return lost
            ended = [_ended_calls(group[0]) for group in groups]
            failures = save_each(journal, groups)
            for keys, failure in zip(ended, failures, strict=True):
                self._recorded |= dict.fromkeys(() if failure else keys, len(self.made))
            return lost if is_dead else failures


def _ended_calls(branch):
    return [
        idempotency_key(branch.id, Address.read(event.module_name, event.data))
        for event in (fact.event for fact in branch.pending_events)
        if event.type in ("MODULE_COMPLETED", "MODULE_ERROR")
    ]


def _changed_in_children(new, old):
    """A child that had the same arguments before pays only for its own changes."""
    calls = Counter()
    for key, children in new.children.items():
        for place, child in enumerate(children):
            [before] = old.children.get(key, [])[place : place + 1] or [Trace()]
            calls += (child.calls - before.calls) + _changed_in_children(child, before)
    return calls


def _effects(calls):
    return Counter({call: count for call, count in calls.items() if call[0] == "effect"})


@pytest.mark.parametrize("seed", range(int(os.environ.get("PROGRAMS", 12))))
def test_a_rerun_equals_a_fresh_run_and_makes_no_unchanged_call(seed, tmp_path, monkeypatch):
    chance = random.Random(seed)
    program, before, effects, run = Program(chance), Trace(), Counter(), None
    monkeypatch.setitem(sys.modules, "random_program", None)
    with closing(Mortal(random.Random(seed), tmp_path / "random_program.py", monkeypatch)) as bench:
        for _ in range(4):
            is_changed = run is None or program.edit()
            flow, (expected, trace) = bench.load(program.source), program.worked_out()
            bench.losers.clear()
            if run is None:
                run = bench.start(flow, x=program.input)
            else:
                bench.client.rerun(run, input={"x": program.input})
            result, made = bench.finish(run, trace.messages)

            assert result == expected
            assert found(bench, run) == "SAME", text(bench, run)
            own = Counter(what for what, call in made if call.workflow_id == run.id)
            assert own == trace.calls - (before.calls | effects)
            assert Counter(what for what, _ in made) - own <= _changed_in_children(trace, before)
            assert is_changed or not (made or bench.losers)
            before, effects = trace, effects | _effects(trace.calls)

        for rerun in ("CHANGED", "ALL"):
            cut = chance.randint(0, bench.client.branch(run).head_sequence)
            bench.client.fork(run, at_sequence=cut, rerun=rerun, make_current=True)
            result, made = bench.finish(run, trace.messages)
            assert result == expected
            assert found(bench, run) == "SAME", text(bench, run)
            assert not [what for what, _ in made if rerun == "CHANGED" or what[0] == "effect"]

        assert bench.finish(bench.start(flow, x=program.input), trace.messages)[0] == expected


@pytest.mark.parametrize("seed", range(int(os.environ.get("PROGRAMS", 6))))
def test_a_trial_makes_no_effect_and_leaves_every_other_branch_as_it_was(
    seed, tmp_path, monkeypatch
):
    chance = random.Random(seed)
    program = Program(chance)
    effect = Part("effect", 0, "late_effect", [])
    program.top.parts += [Part("effect", 0, "own_effect", []), Part("child", 0, "late", [effect])]
    monkeypatch.setitem(sys.modules, "random_program", None)
    with closing(Mortal(random.Random(seed), tmp_path / "random_program.py", monkeypatch)) as bench:
        flow, (expected, trace) = bench.load(program.source), program.worked_out()
        run = bench.start(flow, x=program.input)
        _, first = bench.finish(run, trace.messages)
        before, calls = standing(bench), Counter(what for what, _ in first)

        for cut in (0, chance.randint(0, bench.client.branch(run).head_sequence)):
            result, made = bench.finish(try_out(bench, run, True, at_sequence=cut), 0)
            again = Counter(what for what, _ in made)
            assert result == expected
            assert again <= calls - _effects(calls)
            assert cut or again == calls - _effects(calls)

        program.edit()
        program.input += 1
        bench.load(program.source)
        expected, trace = program.worked_out()
        trial = try_out(bench, run, chance.choice([(), ["task1"]]), input={"x": program.input})
        result, made = bench.finish(trial, trace.messages)
        assert result == expected
        assert not _effects(Counter(what for what, _ in made))
        assert before.items() <= standing(bench).items()

        # What the trial was only told is made for real by a rerun of it.
        result, made = bench.finish(bench.client.rerun(trial), trace.messages)
        assert result == expected
        for_real = _effects(Counter(what for what, _ in made)) + _effects(calls)
        assert _all_effects(trace).keys() <= for_real.keys()


def _all_effects(trace):
    children = (child for alike in trace.children.values() for child in alike)
    return sum(map(_all_effects, children), _effects(trace.calls))

"""The use case: does today's code take a stored run's path, to the same result?"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from msgspec.structs import replace

from branchline.application.execution.handlers import App
from branchline.application.execution.programs import Programs
from branchline.application.fingerprints import fingerprint
from branchline.application.replaying.function_playback import FunctionPlayback, Stirring
from branchline.application.replaying.graph_playback import GraphPlayback
from branchline.application.replaying.outcomes import (
    Change,
    Ending,
    Outcome,
    Verdict,
    place,
    refused,
)
from branchline.application.replaying.playback import Child, Placed, Playback, are_alike
from branchline.application.replaying.recordings import Recording, Recordings
from branchline.domain.definitions.graph import BUILT_IN, Graph, Module
from branchline.domain.errors import BranchlineError, RuleViolation
from branchline.domain.history.events import Status

DEFAULT_TIMEOUT = 10.0
_UNFINISHED = "It did not run to its end, and is the same as far as it went."


@dataclass(frozen=True)
class ReplayOptions:
    ignore_code: bool = False
    expect_fixed: bool = False
    definitions: Mapping[str, Graph] = field(default_factory=dict)
    """By name, in place of the latest versions."""
    timeout: float = DEFAULT_TIMEOUT


class Loop(Protocol):
    """For async workflow functions."""

    def loop(self) -> Any: ...

    def close(self) -> None: ...


class Replayer:
    """It replays one run at a time."""

    def __init__(
        self, app: App, options: ReplayOptions, new_loop: Callable[[], Loop], max_bytes: int
    ) -> None:
        self.graph_names: set[str] = set()
        """Of the runs so far."""
        self._app = app
        self._options = options
        self._new_loop = new_loop
        self._loop = new_loop()
        self._stirring = Stirring()
        self._programs = Programs(app, self._stirring, max_bytes)
        self._programs.loop = lambda: self._loop.loop()
        self._codes: dict[str, str] = {}

    def close(self) -> None:
        self._programs.close()
        self._loop.close()

    def replay(self, recordings: Recordings, branch_id: str, run: str) -> Outcome:
        """`run` is what to call it. Whatever goes wrong is in the outcome."""
        try:
            recording = recordings.recording(branch_id)
            outcome = self._replay(recordings, recording, self._options.expect_fixed)
        except BranchlineError as error:
            outcome = refused(run, error)
        except Exception as error:  # one run's damaged events must not stop the rest
            outcome = refused(run, f"Replaying it raised {type(error).__name__}: {error}")
        return replace(outcome, run=run, branch_id=branch_id)

    def _replay(self, recordings: Recordings, recording: Recording, expect_fixed: bool) -> Outcome:
        playback = self._play(recordings, recording)
        is_to_be_fixed = bool(expect_fixed and playback.recorded and playback.recorded.error)
        verdicts = [
            self._replay_child(recordings, child, playback, is_to_be_fixed)
            for child in playback.children
        ]
        if is_to_be_fixed:
            difference = playback.obstacle_to_fix(Verdict.FIXED in verdicts)
        else:
            difference = playback.first_difference()
        passed = Verdict.FIXED if is_to_be_fixed else Verdict.SAME
        if difference is None and is_to_be_fixed:
            playback.notes.insert(0, _how_it_goes_on(playback))
        elif difference is None and playback.recorded is None:
            playback.notes.insert(0, _UNFINISHED)
        return Outcome(
            recording.branch_id,
            Verdict.DIFFERENT if difference else passed,
            recording.workflow_id,
            recording.branch_id,
            recording.title,
            playback.calls,
            difference,
            playback.recorded,
            None if Verdict.FIXED in verdicts else playback.replayed,
            tuple(dict.fromkeys(playback.notes)),
        )

    def _play(self, recordings: Recordings, recording: Recording) -> Playback:
        options = self._options
        if recording.definition_id is None:
            raise _not_executed(recording)
        graph = recordings.graph(recording.definition_id)
        if graph.function is None:
            self.graph_names.add(graph.name)
            today = options.definitions.get(graph.name) or recordings.latest(
                recording.definition_id
            )
            playing = GraphPlayback(recordings, recording, graph if today.function else today)
            return playing.play(lambda module: self._code_of(recordings, module))
        playback = FunctionPlayback(
            graph.function, recording, recordings.events(recording), ignore_code=options.ignore_code
        ).play(self._programs, self._stirring, options.timeout)
        if any(one.difference.kind is Change.TIMED_OUT for one in playback.found):
            blocked, self._loop = self._loop, self._new_loop()
            blocked.close()
        return playback

    def _code_of(self, recordings: Recordings, module: Module) -> str | None:
        name = module.handler or BUILT_IN
        if self._options.ignore_code:
            return None
        if module.tool_id:
            return recordings.tool_code(module.tool_id) or ""
        if name.startswith(BUILT_IN):
            return None
        if name not in self._codes:
            handler = self._app.handlers.get(name)
            self._codes[name] = fingerprint(handler) if handler else ""
        return self._codes[name]

    def _replay_child(
        self, recordings: Recordings, child: Child, parent: Playback, is_to_be_fixed: bool
    ) -> Verdict | None:
        """What it finds is added to the parent's."""
        name, expect_fixed = place(child.call.address), is_to_be_fixed and child.call.is_culprit
        if (outcome := self._of_child(recordings, child, expect_fixed)) is None:
            raise RuleViolation(
                f"Its child {name}, {child.workflow_id}, has been deleted or cannot be read.",
                rule="child-missing",
            )
        parent.calls += outcome.calls
        parent.notes += (f"In {name}: {note}" for note in outcome.notes if note != _UNFINISHED)
        if found := outcome.difference:
            within, branch_id = (name, *found.within), found.branch_id or outcome.branch_id
            placed = Placed(child.call.position, replace(found, within=within, branch_id=branch_id))
            parent.found.append(placed)
        return outcome.verdict

    def _of_child(self, recordings: Recordings, child: Child, expect_fixed: bool) -> Outcome | None:
        """On the branch that gave the parent its result. It may have been rerun alone since."""
        first = None
        for branch_id in recordings.branches_of(child.workflow_id):
            recording = recordings.recording(branch_id)
            if child.ending is None or _gave(recordings.ending(recording), child.ending):
                return self._replay(recordings, recording, expect_fixed)
            first = first or recording
        return self._replay(recordings, first, expect_fixed) if first else None


def _gave(own: Ending | None, got: Ending) -> bool:
    return own is not None and are_alike(own, got)


def _how_it_goes_on(playback: Playback) -> str:
    if playback.replayed and playback.replayed.status is Status.COMPLETED:
        return "It now completes."
    if playback.added:
        return (
            f"It now goes on to {place(playback.added[0].address)}, which has no recorded result."
        )
    return "The child that failed it no longer fails that way."


def _not_executed(recording: Recording) -> RuleViolation:
    what = (
        "a LangGraph thread" if recording.is_thread else "a recording, an imported log or a sweep"
    )
    return RuleViolation(
        f"This is {what}, and not a run of a workflow function or a graph. To replay the model "
        "calls of any program, use `branchline record --from RUN --offline -- COMMAND`.",
        rule="recorded-workflow",
    )

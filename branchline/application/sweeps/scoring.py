"""Scoring a branch: a background run with a module for each scorer."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TypeAlias

from branchline.application.calls.queries import MAX_CALLS_A_PAGE
from branchline.application.execution.background import BackgroundRun
from branchline.application.execution.handler_codes import options_of, parameters_of
from branchline.application.execution.service import Execution
from branchline.application.storage.board import HandlerCode
from branchline.domain.errors import BadInput, quoted
from branchline.domain.execution.reports import ModuleStatus
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import EventType, Status
from branchline.domain.history.execution_plan import Trial
from branchline.domain.history.samples import SWEEP_ID
from branchline.domain.history.workflow import Details, Purpose
from branchline.domain.json_values import Json
from branchline.domain.sweeps.scores import EXPECTED, SCORER_ARGUMENTS, Score, score_in
from branchline.domain.sweeps.spec import BASELINE_ID

_Made: TypeAlias = tuple[int, str, Json, Json]
"""A call's sequence, name, output and error."""


class Scoring:
    def __init__(self, execution: Execution) -> None:
        self._execution = execution
        self._history = execution.history

    def declarations(self, names: Sequence[str]) -> dict[str, HandlerCode]:
        """Of those that are loaded here, or on a worker."""
        own = self._execution.runs.codes.handlers
        found = {
            name: HandlerCode("", options_of(own[name]), parameters_of(own[name]))
            for name in names
            if name in own
        }
        if lacking := [name for name in names if name not in found]:
            for profile in self._execution.workers.sharing_profiles():
                found |= {name: profile.codes[name] for name in lacking if name in profile.codes}
        return found

    def check(self, name: str, scorer: HandlerCode) -> None:
        if scorer.options and scorer.options.effect:
            raise BadInput(f"Scorer {quoted(name)} is an effect, and a sweep makes none.")
        for parameter, is_required in scorer.parameters:
            if is_required and parameter not in SCORER_ARGUMENTS:
                raise BadInput(
                    f"Scorer {quoted(name)} needs {quoted(parameter)}, and a scorer is given only "
                    f"{', '.join(SCORER_ARGUMENTS)}. Rename that parameter, or give it a default."
                )

    def run_for(
        self,
        branch: Branch,
        baseline: Branch | None,
        scorers: dict[str, HandlerCode],
        sweep_id: str,
        now: datetime,
    ) -> BackgroundRun:
        """Not yet started. It holds only what the scorers declare, and is a trial too."""
        wanted = {name for one in scorers.values() for name, _ in one.parameters}
        given = self._arguments(branch, baseline, wanted)
        modules = [_module(name, scorer, given) for name, scorer in scorers.items()]
        about = {SWEEP_ID: sweep_id}
        if baseline and "baseline" in given:
            about[BASELINE_ID] = baseline.id
        given = dict.fromkeys(wanted.intersection(SCORER_ARGUMENTS)) | given
        details = Details(
            "Scoring", input=given, metadata=about, purpose=Purpose.SCORING, subject_id=branch.id
        )
        document = {"name": "scoring", "modules": modules}
        cause = now, f"{sweep_id} {branch.id}"
        return BackgroundRun(branch.origin.owner_id, document, details, cause, trial=Trial())

    def scores(self, scoring: Branch) -> dict[str, Score]:
        """By scorer, those that a scoring run has come to, with their notes or errors."""
        found: dict[str, Score] = {}
        for event in self._history.lineages.stream(scoring.origin, 1, scoring.head):
            if event.type is EventType.MODULE_COMPLETED:
                found[event.module_name or ""] = score_in(event.data["output"])
            elif event.type is EventType.MODULE_ERROR:
                error = event.data["error"]
                why = f"{error['type']}: {error['message']}"
                found[event.module_name or ""] = Score(None, error=why)
        return found

    def _arguments(
        self, branch: Branch, baseline: Branch | None, wanted: set[str]
    ) -> dict[str, Json]:
        queries, given = self._execution.queries, dict[str, Json]()
        if "result" in wanted:
            given["result"] = queries.outcome(branch, branch.head).result
        if "input" in wanted:
            given["input"] = queries.branch_input(branch)
        if "baseline" in wanted and baseline and baseline.progress.status is Status.COMPLETED:
            given["baseline"] = queries.outcome(baseline, baseline.head).result
        if EXPECTED in wanted:
            [details] = self._history.repository.details([branch.origin.workflow_id])
            if isinstance(details.metadata, dict) and EXPECTED in details.metadata:
                given[EXPECTED] = details.metadata[EXPECTED]
        if "calls" in wanted:
            given["calls"] = self._calls(branch)
        return given

    def _calls(self, branch: Branch) -> list[Json]:
        made = self._executed(branch) if branch.is_executed else self._recorded(branch)
        input_of = self._execution.queries.input_of
        return [
            {"name": name, "input": input_of(branch, sequence), "output": output, "error": error}
            for sequence, name, output, error in sorted(made, key=lambda one: one[0])
        ]

    def _executed(self, branch: Branch) -> Iterator[_Made]:
        """Those that were reused too, or a sample would seem to have done less than its run."""
        queries = self._execution.queries
        containers = {one.container for one in queries.declared(branch).values()}
        for module in queries.modules(branch):
            for one in () if module.name in containers else module.instances:
                if one.sequence and one.status in (ModuleStatus.COMPLETED, ModuleStatus.FAILED):
                    yield one.sequence, module.name, one.output, one.error

    def _recorded(self, branch: Branch) -> Iterator[_Made]:
        page = self._execution.calls.page(branch, first=MAX_CALLS_A_PAGE)
        while True:
            yield from ((c.start_sequence, c.module_name, c.output, c.error) for c in page.items)
            if not page.has_next:
                return
            after = page.cursors[-1]
            page = self._execution.calls.page(branch, first=MAX_CALLS_A_PAGE, after=after)


def _module(name: str, scorer: HandlerCode, given: dict[str, Json]) -> dict[str, Json]:
    """An argument that is missing is left to its default, or is None if it has none."""
    taken = (
        one
        for one, is_required in scorer.parameters
        if one in given or (is_required and one in SCORER_ARGUMENTS)
    )
    arguments = {one: f"${{{{ input.{one} }}}}" for one in taken}
    module = {"name": name, "run": name, "dependsOn": [], "required": False, "input": arguments}
    queue = scorer.options.queue if scorer.options else None
    return module | {"queue": queue} if queue else module

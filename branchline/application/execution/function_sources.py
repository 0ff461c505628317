"""Reading the other branches that a workflow function's run depends on."""

from typing import TYPE_CHECKING

from branchline.application.execution.pauses import is_jump_from, last_pause
from branchline.application.execution.sessions import plan_of
from branchline.application.functions.declarations import Declared
from branchline.domain.functions.invocations import Invocation, Kind, Phase
from branchline.domain.functions.run import FunctionRun
from branchline.domain.functions.sources import Sources
from branchline.domain.history.events import Status
from branchline.domain.history.execution_plan import STAND_IN, Plan

if TYPE_CHECKING:
    from branchline.application.execution.runs import Runs


class StoredSources(Sources):
    def __init__(self, runs: "Runs", plan: Plan) -> None:
        super().__init__(runs.function_sources(plan))
        self._runs = runs
        self._repository = runs.history.repository
        self._parent = plan.parent
        self._later: dict[str, FunctionRun] = {}
        self._codes: dict[Declared, str] = {}

    def as_it_is_now(self, source: FunctionRun) -> FunctionRun:
        [branch] = self._repository.branches([source.origin.branch_id])
        if branch is None or branch.head <= source.sequence:
            return source
        run = self._runs.function_run(branch, branch.head, self._later.get(branch.id))
        self._later[branch.id] = run
        return run

    def has_changed(self, child: Invocation) -> bool:
        """A fingerprint misses a task that is looked up in a dict, as an agent's tools are."""
        child_id = child.start.get("childId")
        workflow = self._repository.workflows([child_id])[0] if child_id else None
        if workflow is None:
            return bool(child_id and self._runs.children.was_deleted(child_id))
        [branch] = self._repository.known_branches([workflow.current_branch_id])
        run = self._runs.function_run(branch, branch.head)
        outcome = run.ending.data.get("output") if run.ending else None
        if child.phase is Phase.COMPLETED and outcome != child.end.get("output"):
            return True  # it has been rerun on its own since
        return any(map(self._is_outdated, run.invocations.values()))

    def is_left_behind(self) -> bool:
        branch_id = self._parent
        while branch_id and (branch := self._repository.branches([branch_id])[0]):
            is_paused = branch.progress.status is Status.PAUSED
            if is_paused and is_jump_from(branch, last_pause(self._runs.history, branch)):
                return True
            branch_id = plan_of(branch).parent
        return False

    def forget_matches(self) -> None:
        super().forget_matches()
        self._codes.clear()

    def _is_outdated(self, one: Invocation) -> bool:
        if one.end.get(STAND_IN):
            return True
        if one.code is None or one.is_orphaned or one.start.get("call", {}).get("effect"):
            return False
        programs, name = self._runs.programs, one.address.module_name
        declared = programs.function(name) if one.kind is Kind.CHILD else programs.task(name)
        if declared is None:
            return True
        if declared not in self._codes:
            self._codes[declared] = declared.code()
        return self._codes[declared] != one.code or self.has_changed(one)

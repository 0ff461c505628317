"""The definitions and plans of an export. Like a pointer, a plan leads only to earlier lines."""

from collections.abc import Callable, Container, Mapping
from datetime import datetime
from functools import partial

from msgspec.structs import astuple

from branchline.application.process.limits import Limits
from branchline.application.transfer.child_links import ChildLinks
from branchline.application.transfer.engine_checks import replay_inherited, replay_own
from branchline.application.transfer.export_format import DefinitionLine, PlanPart
from branchline.application.transfer.function_checks import FunctionCheck
from branchline.application.transfer.ports import Carried
from branchline.application.transfer.staging import Staging
from branchline.domain.definitions import compile_definition
from branchline.domain.definitions.graph import Graph
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.errors import BadInput, quoted
from branchline.domain.execution.run import Run
from branchline.domain.execution.trials import checked_trial
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.events import Event
from branchline.domain.history.execution_plan import Address, Plan, Source, Trial
from branchline.domain.history.workflow import Workflow
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import checked, checked_text


class ExecutedRuns:
    def __init__(
        self,
        staging: Staging,
        owner_id: str,
        limits: Limits,
        workflow_of: Mapping[str, str],
        deleted: Container[str],
    ) -> None:
        """`workflow_of` has the branches read so far."""
        self.definitions: list[Carried] = []
        """As the file numbers them."""
        self.graphs: dict[str, Graph] = {}
        self._deleted = deleted
        self._staging = staging
        self._owner_id = owner_id
        self._max_depth = limits.max_json_depth
        self._max_bytes = limits.max_body_bytes
        self._children = ChildLinks(deleted)
        self._workflow_of = workflow_of
        self._numbers: set[tuple[str, int]] = set()
        self._unused: dict[str, None] = {}

    def define(self, line: DefinitionLine, at: datetime) -> None:
        definition_id = parse_id(IdKind.DEFINITION, line.definition_id, "definition_id")
        if definition_id in self.graphs or definition_id in self._deleted:
            raise BadInput(
                f"Definition {definition_id} is in the file twice.", field="definition_id"
            )
        # What a store held must come back from its export, whatever its size.
        graph = compile_definition(line.document, max_depth=self._max_depth, max_work=None)
        if (graph.name, line.version) in self._numbers and not line.unlisted:
            raise BadInput(
                f"The file has two versions {line.version} of {quoted(graph.name)}.",
                field="version",
            )
        if not line.unlisted:
            self._numbers.add((graph.name, line.version))
        self.graphs[definition_id], self._unused[definition_id] = graph, None
        saved = DefinitionSaved(
            definition_id, 1, at, self._owner_id, graph.name, line.version, graph.document
        )
        self.definitions.append(Carried(saved, line.unlisted, line.archived))

    def use(self, text: str, field: str) -> str:
        """The id of a definition that a line names."""
        definition_id = parse_id(IdKind.DEFINITION, text, field)
        if definition_id not in self.graphs and definition_id not in self._deleted:
            raise BadInput(
                f"There is no definition {definition_id} earlier in the file.", field=field
            )
        self._unused.pop(definition_id, None)
        return definition_id

    def plan(self, part: PlanPart) -> Plan:
        definition_id = self.use(part.definition_id, "plan.definition_id")
        source = target = None
        if part.source:
            branch_id = parse_id(IdKind.BRANCH, part.source.branch_id, "plan.source.branch_id")
            source = Source(branch_id, part.source.sequence)
        if part.target:
            name = checked_text(part.target.module_name, "plan.target.module_name") or ""
            target = Address(name, part.target.tokens, part.target.rounds)
        correlation_id = checked_text(part.correlation_id, "plan.correlation_id")
        given, parent = checked(part.input, "plan.input", self._max_depth), part.parent_branch_id
        if parent is not None:
            parent = parse_id(IdKind.BRANCH, parent, "plan.parent_branch_id")
        trial = None
        if part.trial is not None:
            try:
                trial = checked_trial(Trial(*astuple(part.trial)), self._max_depth)
            except BadInput as error:
                raise error.within("plan.trial") from None
        return Plan(
            definition_id,
            part.paused,
            source,
            target,
            correlation_id,
            None,
            part.rerun,
            given,
            parent,
            trial,
        )

    def begin(
        self, branch: Branch, first: Origin | None, workflow: Workflow
    ) -> Callable[[Event], None] | None:
        """Check a branch against its kin. If it is executed, give the check for its events.

        `first` is its workflow's oldest branch, unless it is that itself.
        """
        origin, plan, scratch = branch.origin, branch.origin.plan, self._staging.scratch
        if first is not None:
            self._check_alike(origin, first, "its workflow's first branch")
        if origin.cut.branch_id is not None:
            [parent] = scratch.repository.origins([origin.cut.branch_id])
            self._check_alike(origin, parent, "its parent")
        if plan is None:
            return None
        if plan.source and plan.source.branch_id not in self._deleted:
            self._check_source(origin, plan.source, is_first=first is None)
        if plan.parent and plan.parent not in self._deleted:
            self._check_parent(origin, plan.parent, first)
        if first is None:
            self._children.open(origin, is_first=workflow.current_branch_id == branch.id)
        if (graph := self.graphs.get(plan.definition_id)) is None:
            return self._children.take  # nothing can replay it
        given = workflow.details.input if plan.input is None else plan.input
        run: Run | FunctionRun
        replay: Callable[[Event], None]
        if graph.function is not None:  # its own annotations judge its input, when it runs
            run = FunctionRun(graph.function, origin, given, branch.created_on)
            replay = FunctionCheck(run, self._max_bytes).take
        elif graph.input_schema and (problem := graph.input_schema.problem(given)):
            raise BadInput(
                f"The workflow's input does not fit the definition's inputSchema: {problem}",
                field="plan.definition_id",
            )
        else:
            run = Run(graph, origin, given, branch.created_on)
            replay = partial(replay_own, run)
        replay_inherited(run, scratch.lineages.stream(origin, 1, origin.cut.base))

        def check(event: Event) -> None:
            replay(event)
            self._children.take(event)

        return check

    def finish(self, *, is_whole_user: bool) -> None:
        self._children.finish()
        for definition_id in () if is_whole_user else self._unreached():
            raise BadInput(f"No branch of the file runs definition {definition_id}.")

    def _unreached(self) -> list[str]:
        """Those that no branch runs, or could start as a child at any depth."""
        left, ids_of = dict(self._unused), dict[str, list[str]]()
        for key in left:
            ids_of[key] = [key]
            ids_of.setdefault(self.graphs[key].name, []).append(key)
        reached = [graph for key, graph in self.graphs.items() if key not in left]
        for graph in reached:
            for module in graph.modules.values():
                for key in ids_of.pop(module.workflow or "", ()):
                    left.pop(key, None)
                    reached.append(self.graphs[key])
        return list(left)

    def _check_parent(self, origin: Origin, parent_id: str, first: Origin | None) -> None:
        field = "plan.parent_branch_id"
        if parent_id not in self._workflow_of:
            raise BadInput(f"There is no branch {parent_id} earlier in the file.", field=field)
        if self._staging.saved_branch(parent_id).origin.plan is None:
            raise BadInput(f"Branch {parent_id} is recorded, and has no children.", field=field)
        if self._staging.saved_branch(parent_id).origin.trial and not origin.trial:
            problem = f"Branch {parent_id} is a trial, so its children must be trials too."
            raise BadInput(problem, field="plan.trial")
        if first and first.plan and first.plan.parent != parent_id:
            raise BadInput(f"Workflow {origin.workflow_id} is not its child.", field=field)

    def _check_source(self, origin: Origin, source: Source, *, is_first: bool) -> None:
        field, workflow_id = "plan.source.branch_id", self._workflow_of.get(source.branch_id)
        if workflow_id is None:
            raise BadInput(
                f"There is no branch {source.branch_id} earlier in the file.", field=field
            )
        if not is_first and workflow_id != origin.workflow_id:
            raise BadInput(
                "Only a workflow's first branch reuses the results of another workflow.",
                field=field,
            )
        branch, base = self._staging.saved_branch(source.branch_id), origin.cut.base
        self._check_alike(origin, branch.origin, "its source")
        if not base <= source.sequence <= branch.head:
            raise BadInput(
                f"{quoted(source.sequence)} is out of range: this branch inherits {base} events, "
                f"and branch {branch.id} has {branch.head}.",
                field="plan.source.sequence",
            )
        if self._staging.scratch.lineages.shared_length(origin, base, branch.origin, base) < base:
            raise BadInput(f"This branch does not fork from a lineage of {branch.id}.", field=field)

    def _check_alike(self, origin: Origin, other: Origin, relation: str) -> None:
        ours, theirs = self._kind(origin), self._kind(other)
        if ours != theirs and ("recorded" in (ours, theirs) or "executed" not in (ours, theirs)):
            if "recorded" in (ours, theirs):
                ours, theirs = (one if one == "recorded" else "executed" for one in (ours, theirs))
            raise BadInput(
                f"This branch is {ours}, and {relation}, {other.branch_id}, is {theirs}.",
                field="plan",
            )

    def _kind(self, origin: Origin) -> str:
        if origin.plan is None:
            return "recorded"
        if (graph := self.graphs.get(origin.plan.definition_id)) is None:
            return "executed"
        return "a function's" if graph.function else "a graph's"

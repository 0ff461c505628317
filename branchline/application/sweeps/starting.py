"""Starting a sweep. Whatever can be seen to be wrong with it is refused before anything starts."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from difflib import get_close_matches as closest
from itertools import islice

from eventsourcing.domain import BaseAggregate
from msgspec.structs import replace

from branchline.application.access.caller import Caller, Scope
from branchline.application.execution.service import Execution
from branchline.application.execution.sessions import plan_of
from branchline.application.history.commands import start_workflow
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.application.sweeps.driver import Driver
from branchline.application.sweeps.events import Permits
from branchline.application.sweeps.opening import Opening
from branchline.application.sweeps.scoring import Scoring
from branchline.domain.definitions.graph import BUILT_IN
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import BadInput, BranchlineError, quoted
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Branch
from branchline.domain.history.workflow import Details, Purpose, Workflow
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json, checked, checked_text
from branchline.domain.sweeps.checks import checked_concurrency, checked_max_cost, checked_variants
from branchline.domain.sweeps.samples import SampleKey
from branchline.domain.sweeps.spec import DEFAULT_CONCURRENCY, Probing, Row, Spec, Variant

_RUNS_TRIED = 20


@dataclass(frozen=True)
class SweepRequest:
    variants: Sequence[Variant]
    runs: Sequence[str] | None = None
    """Branches, or workflows for their current ones."""
    inputs: Sequence[Json] | None = None
    definition_id: str | None = None
    scorers: Sequence[str] = ()
    concurrency: int = DEFAULT_CONCURRENCY
    max_cost: float | None = None
    title: str | None = None
    probing: Probing | None = None
    """It makes the sweep a bisect, whose one variant is what each probe will be."""


class Starting:
    def __init__(self, execution: Execution, driver: Driver) -> None:
        self._execution = execution
        self._history = execution.history
        self._driver = driver

    def start(
        self, caller: Caller, asked: SweepRequest, key: IdempotencyKey | None = None
    ) -> Workflow:
        caller.require(Scope.WRITE)
        history = self._history
        _check_subjects(asked)
        title, depth = checked_text(asked.title, "title"), history.limits.max_json_depth
        blank = Spec(
            (),
            checked_variants(asked.variants, depth, is_of_inputs=asked.inputs is not None),
            _checked_scorers(asked.scorers),
            checked_concurrency(asked.concurrency),
            checked_max_cost(asked.max_cost),
            asked.definition_id,
        )
        inputs = [checked(one, f"inputs[{i}]", depth) for i, one in enumerate(asked.inputs or ())]
        sweep_id = None

        def decide(held: ExitStack) -> Decision[Workflow]:
            nonlocal sweep_id
            now = history.clock()
            origin = start_workflow(caller.user_id, Details(), now, now)[1].origin
            origin = replace(origin, workflow_id=sweep_id or origin.workflow_id, is_sweep=True)
            sweep_id = origin.workflow_id
            opening = Opening(self._execution, caller, sweep_id, blank)
            saved: list[BaseAggregate[str] | Fact] = []
            needs = self._needs_of_variants(caller, blank)
            if blank.is_of_inputs:
                runs = self._runs_of(inputs, opening, blank)
                sources = [one.result for one in runs]
                saved += [part for one in runs for part in one.aggregates]
            else:
                sources = self._sources(caller, asked.runs or ())
                needs |= self._try_variants(opening, blank, sources)
            self._check_again(blank, sources)
            rows = tuple(Row(one.origin.workflow_id, one.id) for one in sources)
            spec = replace(blank, rows=rows, needs=tuple(sorted(needs)))
            if asked.probing:
                probing = replace(asked.probing, variant=spec.variants[1])
                spec = replace(spec, variants=spec.variants[:1], probing=probing)
            details = Details(
                title or "Sweep",
                input=spec.as_data,
                purpose=Purpose.SWEEP,
            )
            workflow = Workflow.start(sweep_id, caller.user_id, details, origin.branch_id, now)
            Permits(history).give(sweep_id)
            return Decision(
                [workflow, Branch.open(origin, now), *saved],
                workflow,
                sweep_id,
                lambda: self._driver.adopt(origin.branch_id),
            )

        def recall(workflow_id: Json) -> Workflow:
            return history.repository.known_workflows([workflow_id])[0]

        arguments = ("startSweep", blank, asked.runs, inputs, title, asked.probing)
        return history.transactions.run(
            Command(caller.user_id, key, arguments, None, decide, recall)
        )

    def source(self, caller: Caller, run: str, field: str) -> Branch:
        """The caller's own branch, or the current one of their workflow."""
        repository = self._history.repository
        if not run.startswith(IdKind.BRANCH):
            workflow_id = parse_id(IdKind.WORKFLOW, run, field)
            run = repository.own_workflow(caller, workflow_id, field).current_branch_id
        return repository.own_branch(caller, parse_id(IdKind.BRANCH, run, field), field)

    def _needs_of_variants(self, caller: Caller, spec: Spec) -> set[str]:
        definitions, scoring = self._execution.definitions, Scoring(self._execution)
        known, declared = self._known_handlers(), scoring.declarations(spec.scorers)
        for index, name in enumerate(spec.scorers):
            with _within(f"scorers[{index}]"):
                if name in declared:
                    scoring.check(name, declared[name])
                elif known is not None and name not in known:
                    raise BadInput(
                        f"No engine has loaded a task named {quoted(name)}. "
                        "A scorer is an @app.task of the app that runs the sweep."
                    )
        needs, first = set(spec.scorers), int(not spec.is_of_inputs)
        named = {"definitionId": spec.definition_id} | {
            f"variants[{index}].definitionId": one.definition_id
            for index, one in enumerate(spec.variants[first:])
        }
        for field, definition_id in named.items():
            if definition_id is not None:
                saved = definitions.usable(caller, definition_id, field)
                needs |= (handlers := definitions.graph(saved.originator_id).handlers)
                if known is not None and (missing := handlers - known):
                    raise BadInput(_not_loaded(missing), field=field)
        return needs

    def _known_handlers(self) -> set[str] | None:
        """None where there is no engine in sight, as one may yet come."""
        known = self._execution.definitions.handlers()
        return set(known) if known is not None else self._execution.workers.handlers() or None

    def _sources(self, caller: Caller, ids: Sequence[str]) -> list[Branch]:
        """Each once, or it would count twice as evidence."""
        found = (self.source(caller, given, f"runs[{index}]") for index, given in enumerate(ids))
        return list({one.id: one for one in found}.values())

    def _runs_of(self, inputs: list[Json], opening: Opening, spec: Spec) -> list[Decision[Branch]]:
        """An input is kept in its own run alone, so that deleting the run deletes it."""
        runs = [_run_of(opening, spec, 0, index, line) for index, line in enumerate(inputs)]
        function_of = self._execution.definitions.function_of
        is_graph = function_of(plan_of(runs[0].result).definition_id) is None
        for place, variant in enumerate(spec.variants[1:], start=1):
            if is_graph != (function_of(variant.definition_id or spec.definition_id or "") is None):
                message = "A sweep's variants are all graphs, or all workflow functions."
                raise BadInput(message, field=f"variants[{place}].definitionId")
            may_differ = any(one.input or one.definition_id for one in (spec.variants[0], variant))
            for index, line in enumerate(inputs if may_differ else inputs[:1]):
                _run_of(opening, spec, place, index, line)
        return runs

    def _check_again(self, spec: Spec, sources: list[Branch]) -> None:
        """A misspelt name would give samples that cannot differ."""
        unmet = {name for one in spec.variants for name in one.trial.again}
        known = {one.rpartition(":")[2] for one in self._known_handlers() or ()} if unmet else set()
        names = self._names_in(sources)
        while (unmet := unmet - known) and (more := next(names, None)) is not None:
            known |= more
        for index, variant in enumerate(spec.variants[int(not spec.is_of_inputs) :]):
            for name in unmet.intersection(variant.trial.again):
                hint = "".join(f" Did you mean {quoted(one)}?" for one in closest(name, known, 1))
                # Before any run, an agent's calls have no names yet.
                if hint or not spec.is_of_inputs:
                    message = f"No task or module of these runs is named {quoted(name)}.{hint}"
                    raise BadInput(message, field=f"variants[{index}].again")

    def _names_in(self, sources: list[Branch]) -> Iterator[set[str]]:
        """Those of each branch in turn, and then of its children."""
        history, pending = self._history, [one for one in sources if one.is_executed]
        seen = {one.origin.workflow_id for one in pending}
        for branch in pending:
            with suppress(WasDeleted):
                yield set(self._execution.queries.declared(branch))
                if branch.pending_events:
                    continue
                yield {one.name for one in self._execution.queries.modules(branch)}
                mentions = history.snapshots.children(branch.origin, branch.head)
                seen |= (new := {one.child_id for one in mentions} - seen)
                children = filter(None, history.repository.workflows([*new]))
                pending += history.repository.known_branches(
                    [c.current_branch_id for c in children]
                )

    def _try_variants(self, opening: Opening, spec: Spec, sources: list[Branch]) -> set[str]:
        """Refuse a variant that fits no run. Returns the handlers that the runs need."""
        if not (executed := [one for one in sources if one.is_executed]):
            with _within("runs[0]"):
                self._execution.trials.check_source(sources[0])
        uses = Counter(plan_of(one).definition_id for one in executed)
        one_of_each = {plan_of(one).definition_id: one for one in executed}
        tried = [*(one_of_each[key] for key, _ in uses.most_common()), *executed[:_RUNS_TRIED]]
        known, needs = self._known_handlers(), set[str]()
        for index in range(1, len(spec.variants)):
            with _within(f"variants[{index - 1}]"):
                fitting = self._fitting(opening, SampleKey(0, index, 0), tried, known)
                # With no engine to ask, a function that is gone must not hold up the commonest.
                for handlers in islice(fitting, len(uses) if known is not None else 1):
                    needs |= handlers
        return needs

    def _fitting(
        self, opening: Opening, key: SampleKey, sources: list[Branch], known: set[str] | None
    ) -> Iterator[frozenset[str]]:
        """The handlers of each sample that could be opened. Raises if there is none."""
        errors: list[BranchlineError] = []
        for source in sources:
            try:
                with ExitStack() as held:
                    branch = opening.sample(key, source, held).result
                handlers = self._execution.definitions.graph(plan_of(branch).definition_id).handlers
                if known is not None and (missing := handlers - known):
                    raise BadInput(_not_loaded(missing))
                yield handlers
            except BranchlineError as error:
                if error.retryable:
                    raise
                errors.append(error)
        if len(errors) == len(sources):
            raise errors[0]


def _run_of(opening: Opening, spec: Spec, place: int, index: int, line: Json) -> Decision[Branch]:
    """An error is the line's, unless it is about something that the variant gives."""
    variant = spec.variants[place]
    try:
        return opening.run_of(line, variant)
    except BranchlineError as error:
        if error.retryable:
            raise
        head, key, *_ = [*re.split(r"[.\[]", error.field or ""), ""]
        if head == "input" and not place and key not in (variant.input or ()):
            error.field = f"inputs[{index}]{(error.field or '').removeprefix('input')}"
            raise
        if head == "input":
            error.message += f" That is with inputs[{index}]."
        raise error.within(f"variants[{place}]") from None


def _check_subjects(asked: SweepRequest) -> None:
    if (asked.runs is None) == (asked.inputs is None):
        raise BadInput("Give either runs, or inputs with a definition.", field="runs")
    if not (asked.runs or asked.inputs):
        field = "inputs" if asked.runs is None else "runs"
        raise BadInput(f"There are no {field} to sweep.", field=field)
    if asked.inputs is not None and asked.definition_id is None:
        raise BadInput("Inputs need a definition to run.", field="definitionId")
    if asked.runs is not None and asked.definition_id is not None:
        message = "Runs have their own definitions. To try another, give it to a variant."
        raise BadInput(message, field="definitionId")


def _checked_scorers(names: Sequence[str]) -> tuple[str, ...]:
    for index, name in enumerate(names):
        field = f"scorers[{index}]"
        if not checked_text(name, field) or name.startswith(BUILT_IN):
            raise BadInput(f"{quoted(name)} is not the name of a task.", field=field)
    return tuple(dict.fromkeys(names))


def _not_loaded(missing: frozenset[str]) -> str:
    names = ", ".join(sorted(name.removeprefix(BUILT_IN) for name in missing))
    return f"No engine has loaded {names}. Start one whose app has it, then the sweep."


@contextmanager
def _within(field: str) -> Iterator[None]:
    try:
        yield
    except BranchlineError as error:
        raise (error if error.retryable else error.within(field)) from None

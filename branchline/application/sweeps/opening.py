"""Turning a variant into a branch. Nothing is saved here."""

from contextlib import ExitStack

from msgspec.structs import replace

from branchline.application.access.caller import Caller
from branchline.application.execution.launching import RunOptions
from branchline.application.execution.service import Execution
from branchline.application.execution.sessions import plan_of
from branchline.application.history import opening
from branchline.application.history.appending import checked_drafts
from branchline.application.history.commands import start_workflow
from branchline.application.storage.transactions import Decision
from branchline.domain.errors import BadInput
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Draft, EventType, Status
from branchline.domain.history.samples import SWEEP_ID
from branchline.domain.history.workflow import Details
from branchline.domain.json_values import Json, kind_of
from branchline.domain.sweeps.samples import SampleKey
from branchline.domain.sweeps.scores import EXPECTED
from branchline.domain.sweeps.spec import Spec, Variant


class Opening:
    def __init__(self, execution: Execution, caller: Caller, sweep_id: str, spec: Spec) -> None:
        self._execution = execution
        self._history = execution.history
        self._caller = caller
        self._sweep_id = sweep_id
        self._spec = spec

    def sample(self, key: SampleKey, source: Branch, held: ExitStack) -> Decision[Branch]:
        """A new branch of the source's run, or the source itself if that waits for its turn."""
        if key.is_source:
            return self._let_go(source, held)
        spec, given = self._spec, None
        variant = spec.variants[key.variant]
        if spec.is_of_inputs:  # not the source's, which has the first variant's changes
            [details] = self._history.repository.details([source.origin.workflow_id])
            given = _merged(details.input, variant)
        elif variant.input is not None:
            given = _merged(self._execution.queries.branch_input(source), variant)
        return self._execution.trials.open(
            self._caller,
            source.id,
            variant.trial,
            held,
            at_sequence=variant.at_sequence,
            definition_id=variant.definition_id or spec.definition_id,
            input=given,
            inject=variant.inject,
            reason=f"{'Bisect' if spec.probing else 'Sweep'}: {variant.name}",
            metadata={SWEEP_ID: self._sweep_id},
        )

    def run_of(self, line: Json, variant: Variant) -> Decision[Branch]:
        """A new run of one input, paused. It need not be woken."""
        execution, caller, now = self._execution, self._caller, self._history.clock()
        definition_id = variant.definition_id or self._spec.definition_id or ""
        given, metadata = self._parted(line, definition_id)
        details = Details(execution.definitions.known(definition_id).name, None, None, None, given)
        workflow, root = start_workflow(
            caller.user_id, replace(details, metadata=metadata), now, now
        )
        origin = replace(root.origin, metadata={SWEEP_ID: self._sweep_id})
        changed = None if variant.input is None else _merged(given, variant)
        options = RunOptions(definition_id, paused=True, input=changed, trial=variant.trial)
        drafts = checked_drafts(variant.inject, "inject", self._history.limits)
        with ExitStack() as held:
            asked = opening.Opening(caller, origin, now, workflow, None, drafts)
            return execution.launcher(options).open(asked, held)

    def _parted(self, line: Json, definition_id: str) -> tuple[Json, Json]:
        """A line's input, and its metadata. The function gets `expected` only if it takes that."""
        if not isinstance(line, dict):
            raise BadInput(f"Expected an object of arguments, not {kind_of(line)}.", field="input")
        if EXPECTED not in line:
            return line, None
        schema = self._execution.definitions.known(definition_id).document.get("inputSchema")
        is_taken = isinstance(schema, dict) and EXPECTED in schema.get("properties", ())
        given = {key: value for key, value in line.items() if is_taken or key != EXPECTED}
        return given, {EXPECTED: line[EXPECTED]}

    def _let_go(self, source: Branch, held: ExitStack) -> Decision[Branch]:
        session = held.enter_context(self._execution.runs.session(source.id))
        if session.branch.progress.status is Status.PAUSED and plan_of(source).trial:
            session.record(Draft(EventType.WORKFLOW_RESUMED, None, None, {}), self._history.clock())

        def afterwards() -> None:
            session.committed()
            self._execution.dispatch.wake(source.id)

        return Decision([session.branch], session.snapshot(), source.id, afterwards)


def _merged(given: Json, variant: Variant) -> Json:
    if variant.input is None:
        return given
    if not isinstance(given, dict | None):
        message = f"The run's input is {kind_of(given)}, so it has no keys to change."
        raise BadInput(message, field="input")
    return (given or {}) | variant.input

"""Turning a flat event log into workflows, each with one root branch."""

from dataclasses import dataclass, field
from datetime import datetime

from msgspec.structs import replace

from branchline.application.history.commands import start_workflow
from branchline.application.process.clock import Clock
from branchline.application.transfer.flat_format import FlatEvent, FlatFormat, as_name
from branchline.application.transfer.ports import ImportedWorkflow, Record, Reporter, Staged
from branchline.application.transfer.staging import Staging
from branchline.domain.errors import BadInput, quoted
from branchline.domain.history.events import Draft, EventType, Trace
from branchline.domain.history.interactions import INTERACTION_ID, own_name
from branchline.domain.history.workflow import Details
from branchline.domain.json_values import Json

_NO_TRACE = Trace()


@dataclass(slots=True)
class _Run:
    imported: ImportedWorkflow
    first_line: int
    imported_at: datetime
    """For all its events with no time of their own, which would otherwise seem to take some."""
    source_branch_id: str | None = None
    requests: dict[str, tuple[str | None, Json]] = field(default_factory=dict)
    """An open request's new id → its source event_id, and its own interactionId."""


class FlatLog:
    def __init__(
        self,
        staging: Staging,
        flat_format: FlatFormat,
        owner_id: str,
        file_name: str | None,
        clock: Clock,
        reporter: Reporter,
    ) -> None:
        self._staging = staging
        self._format = flat_format
        self._owner_id = owner_id
        self._file_name = file_name
        self._clock = clock
        self._reporter = reporter
        self._runs: dict[str | None, _Run] = {}

    def add(self, record: Record) -> None:
        flat = self._format.read(record)
        run = self._runs.get(flat.workflow_id) or self._start(flat, record.line)
        _stay_on_one_branch(run, flat.branch_id)
        event = self._staging.append(
            run.imported.branch_id,
            _pointing_at_new_id(flat.draft, run),
            flat.timestamp or run.imported_at,
            _NO_TRACE,
        )
        run.imported.events += 1
        if event.type is EventType.INTERACTION_REQUESTED:
            run.requests[event.id] = (flat.event_id, own_name(event.data))
        elif event.closes is not None:
            del run.requests[event.closes]

    def finish(self) -> Staged:
        if None in self._runs and len(self._runs) > 1:
            self._reporter.note(
                f"Warning: line {self._runs[None].first_line}: events without a workflow_id "
                "make a workflow of their own."
            )
        workflows = [run.imported for run in self._runs.values()]
        return Staged(workflows, [workflow.branch_id for workflow in workflows])

    def _start(self, first: FlatEvent, line: int) -> _Run:
        source = {
            "file": self._file_name,
            "workflow_id": first.workflow_id,
            "branch_id": first.branch_id,
        }
        details = Details(
            title=first.workflow_id or self._file_name,
            metadata={"source": {key: value for key, value in source.items() if value}},
        )
        now = self._clock()
        workflow, root = start_workflow(self._owner_id, details, now, first.timestamp or now)
        self._staging.keep(workflow, root)
        run = _Run(ImportedWorkflow(workflow.id, root.id, first.workflow_id), line, now)
        self._runs[first.workflow_id] = run
        return run


def _stay_on_one_branch(run: _Run, branch_id: str | None) -> None:
    run.source_branch_id = run.source_branch_id or branch_id
    if branch_id not in (None, run.source_branch_id):
        raise BadInput(
            f"This event is on branch {quoted(branch_id)}, and earlier ones of its workflow are on "
            f"{quoted(run.source_branch_id)}. A flat log does not say where branches fork: "
            "keep one branch for each workflow_id.",
            field="branch_id",
        )


def _pointing_at_new_id(draft: Draft, run: _Run) -> Draft:
    """A response that names its request's source event_id is given the request's new id."""
    named = own_name(draft.data) if draft.type is EventType.INTERACTION_RESPONSE else None
    source_id = as_name(named)
    if source_id is None or any(named == own for _, own in run.requests.values()):
        return draft
    for new_id, (event_id, _) in run.requests.items():
        if event_id == source_id:
            return replace(draft, data={**draft.data, INTERACTION_ID: new_id})
    return draft

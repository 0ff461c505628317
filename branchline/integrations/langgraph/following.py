"""Starting a background run for each branch of a graph's threads that waits to be carried on."""

import logging
from collections.abc import Mapping, Sequence

from branchline import BranchlineError, Client, Conflict, EventType, NotFound, Status
from branchline.application.execution.background import BackgroundRun
from branchline.application.storage.followers import LogFollower
from branchline.application.storage.store import Change
from branchline.bootstrap import Services
from branchline.client.embedded import EmbeddedClient
from branchline.domain.history.branch import BranchOpened, EventRecorded, Origin
from branchline.domain.history.events import Event
from branchline.domain.history.workflow import Details, Purpose
from branchline.domain.json_values import Json
from branchline.integrations.langgraph.matching import Registered, fitting
from branchline.integrations.langgraph.standing import REQUESTS, own_event, own_record, standing

logger = logging.getLogger(__name__)

_ATTEMPTS = 10
_DEATHS = (EventType.WORKFLOW_FAILED, EventType.WORKFLOW_CANCELLED)


class ThreadFollower(LogFollower):
    """Each graph has its own, so that one which is registered late misses nothing."""

    def __init__(self, graphs: Mapping[str, Registered], handler: str, services: Services) -> None:
        super().__init__(services.journal, handler)
        self._graphs = graphs
        self._handler = handler
        self._services = services
        self._history = services.history

    def _act(self, changes: Sequence[Change], reached: int) -> bool:
        found = self._history.repository.origins_among(change.stream for change in changes)
        origins = {one.branch_id: one for one in found}
        for deleted in self._journal.deleted_among(list(origins)):
            del origins[deleted]
        origins = {key: one for key, one in origins.items() if self._is_of_concern(one)}
        due: dict[str, Event | None] = {}
        for _, fact in self._facts([one for one in changes if one.stream in origins], reached):
            is_run = origins[fact.originator_id].plan is not None
            if isinstance(fact, BranchOpened) and not is_run:
                due[fact.originator_id] = None
            elif isinstance(fact, EventRecorded):
                event = fact.event
                is_request = event.type in REQUESTS and own_record(event.data) is None
                if event.type in _DEATHS if is_run else is_request:
                    due[fact.originator_id] = event if is_run else None
        has_acted = False
        for branch_id, death in due.items():
            origin = origins[branch_id]
            client = EmbeddedClient(self._services, origin.owner_id)
            try:
                has_acted |= (
                    self._pass_on(client, origin, death) if death else self._start(client, origin)
                )
            except NotFound:
                continue
            except BranchlineError as error:  # one thread must not hold up the others
                if error.retryable:
                    raise
                logger.error("branch %s cannot be continued: %s", branch_id, error)
        return has_acted

    def _is_of_concern(self, origin: Origin) -> bool:
        return origin.plan is None or self._details(origin).purpose is Purpose.CONTINUATION

    def _details(self, origin: Origin) -> Details:
        return self._history.repository.details([origin.workflow_id])[0]

    def _start(self, client: Client, origin: Origin) -> bool:
        [stored] = self._history.repository.branches([origin.branch_id])
        if stored is None or not self._history.threads.is_thread(stored):
            return False
        branch, request, *_ = standing(client, origin.branch_id)
        if request is None:
            return False
        if request == 0 and next(client.branches(branch.workflow_id)).id == branch.id:
            return False  # a new thread, whose first checkpoint is on its way
        graphs = fitting(client, branch, list(self._graphs.values()))
        if not any(one.handler == self._handler for one in graphs):
            return False
        module = {
            "name": "continue",
            "run": self._handler,
            "input": "${{ input }}",
            "retry": {"attempts": _ATTEMPTS},
        }
        document: dict[str, Json] = {"name": "continuation", "modules": [module]}
        details = Details(
            f"Continue {self._details(origin).title or origin.workflow_id}",
            input={"branchId": branch.id, "sequence": request},
            purpose=Purpose.CONTINUATION,
            subject_id=origin.workflow_id,
        )
        cause = (branch.created_at, f"continuation {branch.id} {request}")
        run = BackgroundRun(origin.owner_id, document, details, cause)
        self._services.execution.background.start([run])
        return True

    def _pass_on(self, client: Client, run: Origin, death: Event) -> bool:
        """A run that was cancelled, or kept killing its process, could not tell its branch."""
        given = self._details(run).input
        while True:
            found = standing(client, given["branchId"])
            is_begun = found.holder == run.workflow_id and not (
                found.has_rested or found.is_waiting
            )
            is_unbegun = found.request == given["sequence"]
            if found.branch.status is not Status.PROCESSING or not (is_begun or is_unbegun):
                return False
            data = {"error": death.data["error"]} if "error" in death.data else {}
            try:
                head = found.branch.head_sequence
                client.record(found.branch, own_event(death.type, data), expected_sequence=head)
            except Conflict:
                continue
            return True

"""The lists of workflows by definition, by duration and by cost.

They are views of their own, so the rows that an earlier release made for the plain lists still
serve, and whoever never sorts by cost never waits for every run to be priced.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

import msgspec

from branchline.application.execution.branch_totals import Costs
from branchline.application.execution.stored_definitions import StoredDefinitions
from branchline.application.history.lists import (
    Standing,
    WorkflowFilter,
    WorkflowOrders,
    list_path,
    workflows_named,
)
from branchline.application.history.service import History
from branchline.application.storage.keys import Table, digest, number, under
from branchline.application.storage.store import Change, Views
from branchline.domain.calls.costs import Cost
from branchline.domain.deletion import WasDeleted
from branchline.domain.history.workflow import WorkflowSort
from branchline.domain.ids import IdKind, uuid_bytes

_LIST, _LINK = b"o", b"l"
_LARGEST = 2**64 - 1

_decode_keys = msgspec.msgpack.Decoder(list[bytes]).decode


class _Tables(NamedTuple):
    position: Table
    keys: Table
    """Of each workflow's rows."""
    rows: Table


class _Placed(NamedTuple):
    places: dict[WorkflowSort, bytes]
    links: set[str]


class _Orders(WorkflowOrders):
    """A row holds a workflow's id. A link leads to it from something else that its rows rest on."""

    def __init__(
        self, history: History, definitions: StoredDefinitions, tables: _Tables, edition: bytes
    ) -> None:
        super().__init__(history.journal, history.repository, tables.position)
        self._position_key += edition
        self._definitions = definitions
        self._keys_table, self._edition = tables.keys, edition.hex()
        self._stem = tables.rows + edition

    @abstractmethod
    def _places(self, standings: dict[str, Standing]) -> list[_Placed]:
        """Where each stands in the lists of all definitions."""

    def _places_by_definition(self, standing: Standing) -> dict[WorkflowSort, bytes]:
        """Its further places, in the lists of its own definition."""
        return {}

    def prefix(self, owner_id: str | None, wanted: WorkflowFilter, sort: WorkflowSort) -> bytes:
        return self._list(owner_id, wanted.definition) + list_path(
            wanted.purpose, wanted.status, sort
        )

    def id_in(self, value: bytes) -> str:
        return value.decode()

    def keys_of_workflows(self, ids: Sequence[str]) -> Iterable[bytes]:
        return self.keys_of(self._keys_table, [one + self._edition for one in ids])

    def _list(self, owner_id: str | None, definition: str | None) -> bytes:
        return self._stem + _LIST + digest(owner_id) + digest(definition)

    def _links(self, source_id: str) -> bytes:
        return self._stem + _LINK + digest(source_id)

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        streams = [one.stream for one in changes]
        branch_ids = IdKind.BRANCH.among(streams)
        deleted = set(self._journal.deleted_among(branch_ids))
        origins = self._repository.origins([one for one in branch_ids if one not in deleted])
        touched = workflows_named(changes) | {one.workflow_id for one in origins}
        touched |= self._workflows_that_had(deleted)
        if sources := [*touched, *IdKind.DEFINITION.among(streams)]:
            linked = self._views.scan([under(self._links(one)) for one in sources])
            touched.update(value.decode() for rows in linked for _, value in rows)
        ids = sorted(touched)
        standings = self.standings(ids)
        plans = (one.current.origin.plan for one in standings.values())
        names = {one: self._name_of(one) for one in {plan.definition_id for plan in plans if plan}}
        pairs = zip(standings.values(), self._places(standings), strict=True)
        listings = {one.workflow.id: self._listing(one, placed, names) for one, placed in pairs}
        new = {one + self._edition: listings.get(one, {}) for one in ids}
        return self._replacing(self._keys_table, new)

    def _name_of(self, definition_id: str) -> str | None:
        try:
            return self._definitions.unerased(definition_id).name
        except WasDeleted:
            return None

    def _listing(
        self, standing: Standing, placed: _Placed, names: dict[str, str | None]
    ) -> dict[bytes, bytes]:
        workflow, plan, places = standing.workflow, standing.current.origin.plan, placed.places
        links = placed.links | {plan.definition_id} if plan else placed.links
        by_definition: dict[str | None, dict[WorkflowSort, bytes]] = {None: places}
        if plan:
            more = places | self._places_by_definition(standing)
            for one in filter(None, (plan.definition_id, names[plan.definition_id])):
                by_definition[one] = more
        stems = [
            self._list(owner_id, definition)
            + list_path(workflow.details.purpose, status, sort)
            + place
            for owner_id, status in standing.lists
            for definition, own in by_definition.items()
            for sort, place in own.items()
        ]
        stems += map(self._links, sorted(links))
        ending = uuid_bytes(workflow.id)
        return dict.fromkeys((stem + ending for stem in stems), workflow.id.encode())


class DefinitionOrders(_Orders):
    """By duration, and within a definition by all but cost."""

    def __init__(self, history: History, definitions: StoredDefinitions) -> None:
        tables = _Tables(Table.RUNS_POSITION, Table.RUN_ROWS, Table.RUN_ORDER)
        super().__init__(history, definitions, tables, b"")

    def _places(self, standings: dict[str, Standing]) -> list[_Placed]:
        durations = (one.current.duration // timedelta.resolution for one in standings.values())
        return [_Placed({WorkflowSort.DURATION: number(one)}, set()) for one in durations]

    def _places_by_definition(self, standing: Standing) -> dict[WorkflowSort, bytes]:
        return standing.places


class CostOrders(_Orders):
    """Each set of prices has its own rows and position, so processes need not agree on them."""

    def __init__(self, history: History, definitions: StoredDefinitions, costs: Costs) -> None:
        tables = _Tables(Table.COSTS_POSITION, Table.COST_ROWS, Table.COST_ORDER)
        super().__init__(history, definitions, tables, costs.prices.fingerprint)
        self._costs = costs

    def _places(self, standings: dict[str, Standing]) -> list[_Placed]:
        costs = self._costs.of_workflows(list(standings)) if standings else []
        return [_Placed({WorkflowSort.COST: _by_cost(cost)}, children) for cost, children in costs]


def _by_cost(cost: Cost) -> bytes:
    # Among equal amounts: no model calls, then a known cost, then one that may be more.
    doubt = bytes([bool(cost.total.calls) + bool(cost.spent.unpriced)])
    return number(min(cost.spent.picodollars, _LARGEST)) + doubt


def erase_cost_rows(views: Views, workflow_ids: Sequence[str]) -> Iterator[None]:
    """Under every set of prices, since no process may ever read the older ones again."""
    lists = [under(Table.COST_ROWS + one.encode()) for one in workflow_ids]
    for rows in views.scan(lists) if lists else ():
        if doomed := [one for key, value in rows for one in (key, *_decode_keys(value))]:
            views.write(dict.fromkeys(doomed), None)
            yield

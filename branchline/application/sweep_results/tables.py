"""Reading a sweep's table. Neither its summary nor a page of rows reads any sample's branch."""

from collections.abc import Sequence

from branchline.application.execution.branch_totals import Costs
from branchline.application.history.service import History
from branchline.application.storage.keys import exactly, number, past, under
from branchline.application.storage.paging import (
    Contents,
    Page,
    page_size,
    read_cursor,
    write_cursor,
)
from branchline.application.sweep_results.view import (
    TableView,
    decode_entries,
    decode_totals,
    list_prefix,
    row_key,
    totals_key,
)
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import BadInput, quoted
from branchline.domain.history.workflow import Workflow
from branchline.domain.sweeps.results import RowFilter, TableRow
from branchline.domain.sweeps.rows import Narrowing, shown_cells
from branchline.domain.sweeps.spec import Spec
from branchline.domain.sweeps.summaries import measures_of, summarise

_LIST = "rows"


class SweepTable:
    """Its summary is as of the moment that it was opened."""

    def __init__(
        self, history: History, costs: Costs, view: TableView, workflow: Workflow, spec: Spec
    ) -> None:
        self.workflow = workflow
        self._journal = history.journal
        self._view = view
        self._spec = spec
        self._id = workflow.current_branch_id
        # First, so that a sweep which is said to have ended has all its samples in the totals.
        [branch] = history.repository.known_branches([self._id])
        self.status = branch.progress.status
        if not (found := view.scan(exactly(totals_key(self._id)))):
            raise WasDeleted(workflow.id)
        totals = decode_totals(found[0][1])
        self._names = measures_of(spec, totals)
        self.summary = summarise(spec, totals, self.status)
        # A bisect's probes are no columns of its table.
        self.cost = costs.of(branch) if spec.probing else self.summary.cost

    def rows(
        self,
        first: int | None = None,
        after: str | None = None,
        only: RowFilter | None = None,
        variant: str | None = None,
        scorer: str | None = None,
        offset: int = 0,
    ) -> Page[TableRow]:
        if offset < 0:
            raise BadInput("An offset is 0 or more.", field="offset")
        size, narrowing = page_size(first, "first"), self._narrowing(only, variant, scorer)
        prefix = list_prefix(self._id, narrowing) if narrowing else None
        last = None if after is None else read_cursor(_LIST, after, "after")

        def contents() -> Contents[TableRow]:
            if prefix is None:
                start = offset + (0 if last is None else int.from_bytes(last) + 1)
                indexes = [*range(start, min(start + size + 1, len(self._spec.rows)))]
            else:
                keys = under(prefix)._replace(limit=offset + size + 1)
                found = self._view.scan(keys if last is None else past(keys, prefix + last))
                indexes = [int.from_bytes(key[len(prefix) :]) for key, _ in found[offset:]]
            cursors = [write_cursor(_LIST, number(one)) for one in indexes[:size]]
            items = self._load(indexes[:size])
            return Contents(items, cursors, last is not None or offset > 0, len(indexes) > size)

        def count() -> int:
            return len(self._spec.rows) if prefix is None else self._view.count(under(prefix))

        return Page(size, contents, count)

    def _narrowing(
        self, only: RowFilter | None, variant: str | None, scorer: str | None
    ) -> Narrowing | None:
        if only is None:
            if variant is not None or scorer is not None:
                raise BadInput("A variant or a scorer narrows `only`. Give that too.", field="only")
            return None
        if only is RowFilter.FAILED and scorer is not None:
            raise BadInput("Failed rows are not narrowed by scorer.", field="scorer")
        column = _index_of(variant, [one.name for one in self._spec.variants], "variant")
        measure = _index_of(scorer, [*self._names.values()], "scorer")
        return Narrowing(only, column, None if measure is None else [*self._names][measure])

    def _load(self, indexes: Sequence[int]) -> list[TableRow]:
        spec, has_ended = self._spec, self.status.has_ended
        found = self._view.scan_all([exactly(row_key(self._id, one)) for one in indexes])
        runs = [spec.rows[one].workflow_id for one in indexes]
        heads = self._journal.heads(runs)
        return [
            TableRow(
                index + 1,
                run if head.version and not head.is_deleted else None,
                shown_cells(spec, decode_entries(row[0][1]) if row else [], self._names, has_ended),
            )
            for index, run, head, row in zip(indexes, runs, heads, found, strict=True)
        ]


def _index_of(name: str | None, names: list[str], noun: str) -> int | None:
    if name is None:
        return None
    if name not in names:
        known = f"It has {', '.join(map(quoted, names))}." if names else "It has none."
        raise BadInput(f"This sweep has no {noun} {quoted(name)}. {known}", field=noun)
    return names.index(name)

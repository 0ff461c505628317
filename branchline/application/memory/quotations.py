"""Finding the generations that were told something which memory has since lost."""

from collections.abc import Iterator
from datetime import timedelta

from branchline.application.conversations.repository import Texts
from branchline.application.history.lists import decode_listed, workflow_order
from branchline.application.history.service import History
from branchline.application.storage.keys import under, walk
from branchline.application.storage.store import Slice
from branchline.domain.history.workflow import Purpose, WorkflowSort, WorkflowStarted
from branchline.domain.json_values import encode
from branchline.domain.memory.prompt_lines import LostText

_CLOCKS_MAY_DIFFER_BY = timedelta(minutes=10)


def quotations(
    history: History, texts: Texts, owner_id: str, lost: LostText
) -> Iterator[tuple[str, list[str]]]:
    """Each generation that could have been, with its lines that hold it, if any.

    A line that the reply repeats whole is left out, since the reply stays.
    """
    if lost.since is None:
        return
    keys = under(workflow_order(owner_id, Purpose.GENERATION, None, WorkflowSort.CREATED_AT))
    for _, value in walk(history.list_view.scan, keys._replace(descending=True), 100):
        listed = decode_listed(value)
        if lost.since - listed.created_at > _CLOCKS_MAY_DIFFER_BY:
            return
        for first in history.journal.read([Slice(listed.id, 1, 1)])[0]:
            if isinstance(first, WorkflowStarted):
                lines = lost.lines_in(_system_text(first))
                reply = texts.written_by(first.branch_id) if lines else ""
                yield listed.id, [one for one in lines if not _repeats(reply, one)]


def _system_text(started: WorkflowStarted) -> str:
    match started.details.input:
        case {"messages": [{"role": "system", "content": str(text)}, *_]}:
            return text
    return ""


def _repeats(reply: str, line: str) -> bool:
    """A result that is not text is shown as its JSON."""
    return line in reply or encode(line)[1:-1].decode() in reply

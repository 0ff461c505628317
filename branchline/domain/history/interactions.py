"""Which question a response answers."""

from collections.abc import Mapping

from branchline.domain.errors import BadInput, quoted
from branchline.domain.history.events import Draft, EventType
from branchline.domain.json_values import Json

INTERACTION_ID = "interactionId"


def own_name(data: Json) -> Json:
    """What an event's data calls its interaction. An outside engine may have ids of its own."""
    return data.get(INTERACTION_ID) if isinstance(data, dict) else None


def may_close(draft: Draft, *, executed: bool) -> bool:
    """The engine also ends questions that nobody answered, by any event that names one."""
    if draft.type is EventType.INTERACTION_RESPONSE:
        return True
    is_request = draft.type is EventType.INTERACTION_REQUESTED
    return executed and not is_request and own_name(draft.data) is not None


def answered_by(response: Draft, pending: Mapping[str, Json]) -> str | None:
    """The id of the request that `response` answers, given the PENDING fold."""
    named = own_name(response.data)
    if isinstance(named, str) and named in pending:
        return named
    for request_id, (step_id, module_name, name) in pending.items():
        if named is None:
            if (step_id, module_name) == (response.step_id, response.module_name):
                return request_id
        elif name == named:
            return request_id
    if named is None:
        return None
    raise BadInput(
        f"No interaction {quoted(named)} is pending in this lineage. "
        "It was answered already, or asked on another branch.",
        field=f"data.{INTERACTION_ID}",
    )

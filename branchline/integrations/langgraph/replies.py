"""The model tokens of a node, from the replies among what it wrote."""

from collections.abc import Callable, Iterator, Mapping

from branchline.domain.execution.model_usage import USAGE, Usage, read_usage, uncounted
from branchline.domain.history.state_writes import APPENDED
from branchline.domain.json_values import Json, encode
from branchline.integrations.langgraph.records import KEY
from branchline.integrations.langgraph.values import Values

_DEEPEST = 8


def new_usage(data: Mapping[str, Json], state: Values, is_counted: Callable[[str], bool]) -> Json:
    """A node may hand back earlier replies, and one that is a subgraph hands on its nodes'."""
    added = list(_replies_in(data.get(APPENDED)))
    if others := list(_replies_in({key: one for key, one in data.items() if key != APPENDED})):
        earlier = {_name(one) for value in state.values() for one, _ in _replies_in(value.get())}
        added += [pair for pair in others if _name(pair[0]) not in earlier]
    total = None
    for name, usage in {_name(reply): usage for reply, usage in added}.items():
        if not is_counted(name):
            total = usage.plus(total)
    return total.as_data[USAGE] if total else None


def reply_ids(data: Json) -> list[str]:
    own = {key: one for key, one in data.items() if key != KEY} if type(data) is dict else None
    return [_name(reply) for reply, _ in _replies_in(own) if reply.get("id")]


def _name(reply: dict[str, Json]) -> str:
    return str(reply.get("id") or encode(reply))


def _replies_in(value: Json) -> Iterator[tuple[dict[str, Json], Usage]]:
    # Encoding is far faster than a walk, and most values have no reply.
    return _walk(value, _DEEPEST) if value and b'_metadata":{"' in encode(value) else iter(())


def _walk(value: Json, room: int) -> Iterator[tuple[dict[str, Json], Usage]]:
    if type(value) is dict and (usage := _usage_of(value)):
        yield value, usage
    elif room and type(value) in (dict, list):
        for inner in value.values() if type(value) is dict else value:
            yield from _walk(inner, room - 1)


def _usage_of(message: dict[str, Json]) -> Usage | None:
    about = found if type(found := message.get("response_metadata")) is dict else {}
    model = about.get("model_name") or about.get("model")
    counts = message.get("usage_metadata")
    # A message that names no model may have been written by hand.
    unknown = uncounted(model) if model else None
    return read_usage(counts, model, about.get("service_tier")) or unknown

"""A channel's value at each point of a thread. A list is kept as a change to an earlier one."""

from collections.abc import Callable, Mapping
from difflib import SequenceMatcher

from branchline.domain.history.edits import splice
from branchline.domain.json_values import Json, encode
from branchline.integrations.langgraph.names import SENDS
from branchline.integrations.langgraph.tagged import TAG, tag_of

END = 2**62
"""A splice that starts here appends."""

_LINKS_A_COPY = 32
_WORTH_SHARING = 4
_DEEPEST_SHARED = 5


class Value:
    """What `get` returns is shared, and must not be changed."""

    __slots__ = ("_base", "_json", "_links")

    def __init__(self, json: Json, base: "Value | None" = None) -> None:
        """With a base, `json` is the splices that make this list from that one."""
        self._json, self._base = json, base
        self._links: int = base._links + 1 if base else 0

    def get(self) -> Json:
        if self._base is None:
            return self._json
        chain, first = [], self
        while first._base:
            chain.append(first)
            first = first._base
        items = list(first.get())
        for link in reversed(chain):
            splice(items, link._json)
            if link._links % _LINKS_A_COPY == 0:
                link._json, link._base = items.copy(), None
        return items


Values = Mapping[str, Value]
Bases = Mapping[str, Values]
"""What a stored value may refer to: the "state", and in a subgraph its "parent" checkpoint."""


class _Referring(Value):
    __slots__ = ("_bases", "_channel")

    def __init__(self, channel: str, json: Json, bases: Bases) -> None:
        super().__init__(json)
        self._channel, self._bases = channel, bases

    def get(self) -> Json:
        def resolve(_: str, part: Json) -> Json:
            return _spliced(part, self._bases).get() if tag_of(part) == "spliced" else None

        return _replaced(self._channel, self._json, resolve, _DEEPEST_SHARED)


def are_same(one: Json, other: Json) -> bool:
    """Python holds 1, 1.0 and True equal, and ignores the order of keys."""
    return one is other or (one == other and encode(one) == encode(other))


def splices_between(old: list[Json], new: list[Json]) -> list[Json]:
    start, limit = 0, min(len(old), len(new))
    while start < limit and (old[start] is new[start] or are_same(old[start], new[start])):
        start += 1
    if start == limit:
        return [] if len(old) == len(new) else [[start, len(old) - start, new[start:]]]
    matcher = SequenceMatcher(None, [*map(encode, old[start:])], [*map(encode, new[start:])])
    # Each splice sees the list as those before it left it.
    return [
        [start + first, stop - begin, new[start + first : start + last]]
        for kind, begin, stop, first, last in matcher.get_opcodes()
        if kind != "equal"
    ]


def saves_space(splices: list[Json], new: list[Json]) -> bool:
    return 2 * len(encode(splices)) <= len(encode(new))


def shared(channel: str, value: Json, bases: Bases) -> Json:
    """`value`, with references in place of lists that mostly repeat a channel of the same name."""

    def refer(name: str, part: Json) -> Json:
        if type(part) is not list or len(part) < _WORTH_SHARING:
            return None
        for label, values in bases.items():
            old = values[name].get() if name in values else None
            if type(old) is not list or len(old) > _WORTH_SHARING * len(part):
                continue
            if saves_space(splices := splices_between(old, part), part):
                return {TAG: "spliced", "of": label, "channel": name, "splices": splices}
        return None

    return _replaced(channel, value, refer, _DEEPEST_SHARED)


def unshared(channel: str, stored: Json, bases: Bases) -> Value:
    if tag_of(stored) == "spliced":
        return _spliced(stored, bases)
    is_nested = type(stored) is dict or channel == SENDS
    return _Referring(channel, stored, bases) if is_nested else Value(stored)


def _spliced(reference: Json, bases: Bases) -> Value:
    return Value(reference["splices"], bases[reference["of"]][reference["channel"]])


def _replaced(name: str, value: Json, replace: Callable[[str, Json], Json], room: int) -> Json:
    """It looks where a state is passed on: in objects, and in the arguments of Sends."""
    if type(value) not in (dict, list):
        return value
    if (replacement := replace(name, value)) is not None:
        return replacement
    if not room or tag_of(value) == "message":
        return value
    if type(value) is list:
        inside = name == SENDS
        return [_replaced("", item, replace, room - 1) for item in value] if inside else value
    if tag_of(value) == "object":
        return {**value, "value": _replaced(SENDS, value["value"], replace, room - 1)}
    return {key: _replaced(key, item, replace, room - 1) for key, item in value.items()}

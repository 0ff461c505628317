"""What both clients need to write GraphQL operations and read their results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, get_args

import msgspec

from branchline.domain.json_values import Json, checked

T = TypeVar("T")

# The server's own limit is lower. This one only keeps a circular value from overflowing the stack.
_DEEPEST = 210


class GraphQLOperations(ABC):
    def graphql(self, query: str, /, **variables: Any) -> Any:
        """Run any query or mutation of the API, and return its `data`."""
        return self._send(query, plain(variables))

    @abstractmethod
    def _send(self, query: str, variables: dict[str, Json]) -> Json: ...

    @abstractmethod
    def _subscribe(self, query: str, variables: dict[str, Json]) -> Iterator[Json]:
        """Each result's `data`."""

    def _mutate(self, name: str, selected: str, /, **fields: object) -> Json:
        """For a mutation whose input type is named after it. None is left out."""
        kind = f"{name[0].upper()}{name[1:]}Input"
        query = f"mutation($input: {kind}!) {{ {name}(input: $input) {selected} }}"
        given = {key: value for key, value in fields.items() if value is not None}
        return self._send(query, {"input": plain(given)})[name]


def selection(value: type[msgspec.Struct]) -> str:
    """Every field of a value, and of the values in its lists."""
    fields = []
    for field in msgspec.structs.fields(value):
        inner = [kind for kind in get_args(field.type) if hasattr(kind, "__struct_fields__")]
        fields.append(" ".join([field.encode_name, *map(selection, inner)]))
    return f"{{ {' '.join(fields)} }}"


def page_of(value: type[msgspec.Struct]) -> str:
    return f"{{ nodes {selection(value)} pageInfo {{ hasNextPage endCursor }} }}"


def nodes(value: type[T], fetch: Callable[[str | None], Json]) -> Iterator[T]:
    page = fetch(None)
    while True:
        yield from (msgspec.convert(node, value) for node in page["nodes"])
        if not page["pageInfo"]["hasNextPage"]:
            return
        page = fetch(page["pageInfo"]["endCursor"])


def plain(arguments: dict[str, object]) -> dict[str, Json]:
    """Refuse here what an encoder would silently change, such as NaN or a key that is a number."""
    return {name: checked(value, name, _DEEPEST) for name, value in arguments.items()}

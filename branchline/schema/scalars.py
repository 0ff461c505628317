"""The API's own scalars."""

from datetime import UTC, datetime

import strawberry
from graphql import (
    IntValueNode,
    ListValueNode,
    ObjectValueNode,
    ValueNode,
    VariableNode,
    value_from_ast_untyped,
)
from strawberry.scalars import JSON
from strawberry.types.scalar import ScalarDefinition

from branchline.domain.json_values import MAX_DIGITS, Json


def _read_time(text: object) -> datetime:
    if not isinstance(text, str):
        raise TypeError("Expected an ISO 8601 time as text.")
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _read_json(node: ValueNode, variables: dict[str, Json] | None = None) -> Json:
    """Read JSON written in a query. Validation calls this too, before there are variables."""
    if isinstance(node, ObjectValueNode):
        return {one.name.value: _read_json(one.value, variables) for one in node.fields or ()}
    if isinstance(node, ListValueNode):
        return [_read_json(item, variables) for item in node.values or ()]
    if isinstance(node, IntValueNode) and len(node.value.lstrip("-")) > MAX_DIGITS:
        # Python cannot parse it. The use case refuses this stand-in alike, and by its path.
        return 10**MAX_DIGITS
    if (
        isinstance(node, VariableNode)
        and variables is not None
        and node.name.value not in variables
    ):
        raise ValueError(f"${node.name.value} has no value. Pass one, or give it a default.")
    return value_from_ast_untyped(node, variables)


SCALARS: dict[object, ScalarDefinition] = {
    datetime: strawberry.scalar(
        name="DateTime",
        description="An ISO 8601 time. One given without a zone is taken as UTC.",
        serialize=datetime.isoformat,
        parse_value=_read_time,
    ),
    JSON: strawberry.scalar(
        name="JSON",
        description="Any JSON value. It comes back exactly as it went in, large integers included. "
        "NaN, Infinity and lone surrogates are refused.",
        parse_value=lambda value: value,
        parse_literal=_read_json,
    ),
}

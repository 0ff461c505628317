"""The API's own directive, which the executor applies."""

from typing import Any

from graphql import DirectiveLocation, GraphQLArgument, GraphQLDirective, GraphQLInt
from graphql.execution.values import get_directive_values

from branchline.domain.calls.excerpts import excerpt
from branchline.domain.errors import BadInput
from branchline.domain.json_values import Json

EXCERPT = GraphQLDirective(
    "excerpt",
    [DirectiveLocation.FIELD],
    {"characters": GraphQLArgument(GraphQLInt, description="About how many. Null is for all.")},
    description="Cut a large JSON value short, saying in words what is left out. "
    "It is for showing: never store the result.",
)


def as_directed(value: Json, field_node: Any, variables: Any) -> Json:
    arguments = get_directive_values(EXCERPT, field_node, variables) or {}
    if (characters := arguments.get("characters")) is None:
        return value
    if characters < 1:
        raise BadInput("Expected at least 1 character, or null for all.", field="characters")
    return excerpt(value, characters)

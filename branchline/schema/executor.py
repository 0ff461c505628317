"""The rules that hold for every field, applied as results are completed and not by resolvers."""

from typing import Any

from graphql import GraphQLLeafType, GraphQLScalarType
from graphql.pyutils import Path
from strawberry.schema.schema import StrawberryGraphQLCoreExecutionContext

from branchline.application.access.caller import Scope
from branchline.domain.json_values import encode
from branchline.schema.context import Context
from branchline.schema.directives import as_directed

_ECHOES = {"startWorkflow", "recordEvents", "recordCallEvents", "fork", "saveDefinition"}
"""Mutations whose results hold no JSON but what the request itself sent."""


class Executor(StrawberryGraphQLCoreExecutionContext):
    context_value: Context

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.variable_values = self.context_value.variables
        self._echoes: set[str | int] = set()

    def execute_fields(
        self, parent_type: Any, source_value: Any, path: Any, grouped_field_set: Any, *rest: Any
    ) -> Any:
        budget = self.context_value.budget
        budget.check()
        budget.fields.spend(len(grouped_field_set))
        budget.bytes.spend(sum(map(len, grouped_field_set)))
        return super().execute_fields(parent_type, source_value, path, grouped_field_set, *rest)

    def complete_value(
        self,
        return_type: Any,
        field_details_list: Any,
        info: Any,
        path: Path,
        result: Any,
        *rest: Any,
    ) -> Any:
        if path.prev is None and info.field_name in _ECHOES:
            self._echoes.add(path.key)
        if (
            result is not None
            and isinstance(return_type, GraphQLScalarType)
            and return_type.name == "JSON"
        ):
            if not self._is_echo(path):
                self.context_value.caller.require(Scope.READ)
            if (node := field_details_list[0].node).directives:
                result = as_directed(result, node, self.variable_values)
        return super().complete_value(return_type, field_details_list, info, path, result, *rest)

    def _is_echo(self, path: Path) -> bool:
        root, *inner = (key for key in path.as_list() if isinstance(key, str))
        return root in self._echoes and len(inner) == 1

    def complete_list_value(
        self,
        return_type: Any,
        field_details_list: Any,
        info: Any,
        path: Any,
        result: Any,
        *rest: Any,
    ) -> Any:
        items = list(result)
        self.context_value.budget.nodes.spend(len(items))
        return super().complete_list_value(
            return_type, field_details_list, info, path, items, *rest
        )

    def complete_leaf_value(self, return_type: GraphQLLeafType, result: Any) -> Any:  # type: ignore[override]
        budget = self.context_value.budget
        if budget.bytes.left < 0:
            raise budget.bytes.refusal()
        value = super().complete_leaf_value(return_type, result)
        budget.bytes.spend(len(encode(value)))
        return value

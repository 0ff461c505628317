"""The schema, and running an operation against it for any transport."""

from collections.abc import AsyncGenerator, Iterator, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from functools import cache

import strawberry
from graphql import GraphQLError, OperationType, get_operation_ast
from strawberry.extensions import SchemaExtension
from strawberry.schema.config import StrawberryConfig
from strawberry.types import ExecutionContext, ExecutionResult
from strawberry.types.execution import PreExecutionError

from branchline.domain.errors import BadInput, LimitExceeded, quoted
from branchline.domain.history.events import Trace
from branchline.domain.json_values import Json
from branchline.schema.context import Client, Context, UseCases
from branchline.schema.documents import Documents, Refused
from branchline.schema.errors import shaped
from branchline.schema.history.mutations import Mutation
from branchline.schema.history.queries import Query
from branchline.schema.history.subscriptions import Subscription
from branchline.schema.scalars import SCALARS
from branchline.schema.shape import check_nodes


class _AlreadyValidated(SchemaExtension):
    def on_parse(self) -> Iterator[None]:
        self.execution_context.graphql_document = self.execution_context.context.document
        self.execution_context.validation_rules = ()
        yield


class _Schema(strawberry.Schema):
    def process_errors(
        self, errors: list[GraphQLError], execution_context: ExecutionContext | None = None
    ) -> None:
        """Strawberry would log each error with the query's text, which may hold users' data."""


@cache
def schema() -> strawberry.Schema:
    config = StrawberryConfig(scalar_map=SCALARS)
    return _Schema(Query, Mutation, Subscription, extensions=[_AlreadyValidated], config=config)


@dataclass(frozen=True)
class Request:
    query: str
    variables: dict[str, Json] | None = None
    operation_name: str | None = None


@dataclass(frozen=True)
class Operation:
    """A request that has passed every check that needs no store."""

    request: Request
    kind: OperationType
    context: Context


class Api:
    """A `PreExecutionError` among its results means that nothing was run."""

    def __init__(self, use_cases: UseCases) -> None:
        self._use_cases = use_cases
        self._documents = Documents(schema()._schema, use_cases.limits)

    async def prepare(self, request: Request, client: Client) -> Operation | PreExecutionError:
        try:
            document = await self._documents.get(request.query)
            operation = get_operation_ast(document, request.operation_name)
            if operation is None:
                raise Refused(_no_such_operation(request.operation_name))
            check_nodes(document, operation, request.variables or {}, self._use_cases.limits)
        except Refused as refusal:
            return refused(refusal.errors, client.caller.trace)
        except LimitExceeded as error:
            return refused([error], client.caller.trace)
        return Operation(request, operation.operation, Context(self._use_cases, client, document))

    async def execute(self, operation: Operation) -> ExecutionResult:
        """Run a query or a mutation."""
        request, context = operation.request, operation.context
        result = await schema().execute(
            request.query, request.variables, context, operation_name=request.operation_name
        )
        return _shaped_result(result, context.caller.trace)

    async def subscribe(self, operation: Operation) -> AsyncGenerator[ExecutionResult]:
        request, context = operation.request, operation.context
        results = await schema().subscribe(
            request.query, request.variables, context, operation_name=request.operation_name
        )
        async with aclosing(results):
            async for result in results:
                context.nodes = 0
                yield _shaped_result(result, context.caller.trace)


def refused(errors: Sequence[BaseException], trace: Trace) -> PreExecutionError:
    return PreExecutionError(
        None, [shaped(error, trace, before_execution=True) for error in errors]
    )


def _shaped_result(result: ExecutionResult, trace: Trace) -> ExecutionResult:
    if not result.errors:
        return result
    errors = [shaped(error, trace) for error in result.errors]
    # Variables that cannot be coerced are the only errors without a path.
    if isinstance(result, PreExecutionError) or all(error.path is None for error in errors):
        return PreExecutionError(None, errors)
    return ExecutionResult(result.data, errors)


def _no_such_operation(name: str | None) -> BadInput:
    if name is None:
        return BadInput("The document has several operations. Name one.", field="operationName")
    return BadInput(f"The document has no operation {quoted(name)}.", field="operationName")

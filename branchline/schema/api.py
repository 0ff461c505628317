"""The schema, and running an operation against it for any transport."""

from collections.abc import AsyncGenerator, Iterator, Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace
from functools import cache

import strawberry
from graphql import (
    DocumentNode,
    FieldNode,
    GraphQLError,
    OperationDefinitionNode,
    OperationType,
    Visitor,
    get_operation_ast,
    visit,
)
from strawberry.extensions import SchemaExtension
from strawberry.schema.config import StrawberryConfig
from strawberry.types import ExecutionContext, ExecutionResult
from strawberry.types.execution import PreExecutionError

from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import BadInput, BranchlineError, quoted
from branchline.domain.history.events import Trace
from branchline.domain.json_values import Json
from branchline.schema.access import RULES, acting_as, guard
from branchline.schema.context import Client, Context, UseCases
from branchline.schema.directives import EXCERPT
from branchline.schema.documents import Documents, Refused
from branchline.schema.errors import shaped
from branchline.schema.executor import Executor
from branchline.schema.limits import Budget, check_nodes
from branchline.schema.roots import Mutation, Query, Subscription
from branchline.schema.scalars import SCALARS
from branchline.schema.variables import Variables

_MOST_READINGS = 10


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
    built = _Schema(
        Query,
        Mutation,
        Subscription,
        extensions=[_AlreadyValidated],
        config=config,
        execution_context_class=Executor,
    )
    # Strawberry's own directives would wrap every resolver of every operation.
    built._schema.directives = (*built._schema.directives, EXCERPT)
    guard(built._schema)
    return built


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
        limits, given = self._use_cases.limits, request.variables or {}
        try:
            document = await self._documents.get(request.query)
            operation = get_operation_ast(document, request.operation_name)
            if operation is None:
                raise Refused(_no_such_operation(request.operation_name))
            check_nodes(document, operation, given, limits)
            variables = await Variables(schema()._schema, document, operation, limits).coerced(
                given
            )
            if client.acts_as is not None:
                history, fields = self._use_cases.history, _root_fields(document)
                caller = await acting_as(history, client.caller, client.acts_as, fields)
                client = replace(client, caller=caller)
        except Refused as refusal:
            return refused(refusal.errors, client.caller.trace)
        except BranchlineError as error:
            return refused([error], client.caller.trace)
        context = Context(self._use_cases, client, _undeclared(document, operation), variables)
        return Operation(request, operation.operation, context)

    async def execute(self, operation: Operation) -> ExecutionResult:
        """Run a query or a mutation."""
        request, context = operation.request, operation.context
        gone: set[str] = set()
        for _ in range(_MOST_READINGS if operation.kind is OperationType.QUERY else 1):
            context.budget = Budget(context.budget.limits) if gone else context.budget
            result = await schema().execute(
                request.query, None, context, operation_name=request.operation_name
            )
            # A field that cannot be null would fail a whole page for one item that went meanwhile.
            causes = (error.original_error for error in result.errors or ())
            deleted = {one.thing_id for one in causes if isinstance(one, WasDeleted)}
            if deleted <= gone:
                break
            gone |= deleted
        result = _shaped_result(result, context)
        if result.errors and operation.kind is OperationType.MUTATION:
            result.extensions = {"committed": context.committed}
        return result

    async def subscribe(self, operation: Operation) -> AsyncGenerator[ExecutionResult]:
        request, context = operation.request, operation.context
        results = await schema().subscribe(
            request.query, None, context, operation_name=request.operation_name
        )
        async with aclosing(results):
            async for result in results:
                yield _shaped_result(result, context)
                context.budget = Budget(self._use_cases.limits)


def refused(errors: Sequence[BaseException], trace: Trace) -> PreExecutionError:
    return PreExecutionError(
        None, [shaped(error, trace, before_execution=True) for error in errors]
    )


def _root_fields(document: DocumentNode) -> str:
    """Those of every operation and fragment in it, so that none can hide."""
    roots, names = {name for rules in RULES.values() for name in rules}, set()

    class Fields(Visitor):
        def enter_field(self, node: FieldNode, *_: object) -> None:
            names.add(node.name.value)

    visit(document, Fields())
    return " ".join(sorted(names & roots))


def _undeclared(document: DocumentNode, operation: OperationDefinitionNode) -> DocumentNode:
    """Without the declarations, execution does not coerce the variables a second time."""
    bare = replace(operation, variable_definitions=())
    definitions = tuple(bare if node is operation else node for node in document.definitions)
    return DocumentNode(definitions=definitions)


def _shaped_result(result: ExecutionResult, context: Context) -> ExecutionResult:
    trace = context.caller.trace
    if refusal := context.budget.refusal:
        # Every field under way fails alike, and which of them finished is down to chance.
        return ExecutionResult(None, [shaped(refusal, trace)])
    if not result.errors:
        return result
    errors = [shaped(error, trace) for error in result.errors]
    # Only a subscription's source fails without a path.
    if isinstance(result, PreExecutionError) or all(error.path is None for error in errors):
        return PreExecutionError(None, errors)
    return ExecutionResult(result.data, errors)


def _no_such_operation(name: str | None) -> BadInput:
    if name is None:
        return BadInput("The document has several operations. Name one.", field="operationName")
    return BadInput(f"The document has no operation {quoted(name)}.", field="operationName")

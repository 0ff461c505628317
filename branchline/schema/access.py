"""The access rule of every query, mutation and subscription. A field without one is an error.

The scope is enforced here. Whose things a field reaches is enforced by its use case, and
tests/schema/test_access.py holds each field to what is stated here.
"""

import asyncio
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

from graphql import GraphQLSchema

from branchline.application.access.audit import audited
from branchline.application.access.caller import Caller, Scope
from branchline.application.history.service import History
from branchline.domain.access import Action
from branchline.domain.errors import BadInput
from branchline.domain.json_values import checked_text


class Reach(Enum):
    OWN = auto()
    """Only the caller's."""
    SHARED = auto()
    """The caller's, and what others share."""
    STORE = auto()
    """What is common to all users. It needs the admin scope, and is audited."""


def _rules(**by_reach: str) -> dict[str, Reach]:
    return {
        name: Reach[reach.upper()] for reach, names in by_reach.items() for name in names.split()
    }


RULES = {
    "Query": _rules(
        own="workflowWithKey previewDeletion previewFork "
        "previewRerun definitionNamed previewJump deadLetters secret secrets webhook webhooks "
        "auditTrail metric conversation conversations searchEpisodes memory entity entities",
        shared="workflow workflows branch diff definition definitions operation service services "
        "branchesNamed sweep bisect "
        "tool tools serviceTemplate serviceTemplates toolTemplate toolTemplates checkService",
        store="workers queues fullAuditTrail previewUserErasure",
    ),
    "Mutation": _rules(
        own="rerun sendMessage deleteWorkflow deleteBranch keepWorkflow "
        "recordEvents recordCallEvents jump fork switchBranch respond retry pause resume step "
        "cancel retryOperation setShared createSecret rotateSecret deleteSecret updateService "
        "deleteService updateTool deleteTool createServiceTemplate updateServiceTemplate "
        "createToolTemplate updateToolTemplate archiveTemplate createWebhook updateWebhook "
        "resumeSweep archiveDefinition renameBranch updateWorkflow scoreBranch "
        "deleteWebhook startConversation selectAlternative forkConversation createEntity "
        "deleteConversation deleteEntity unrelateEntities "
        "rotateWebhookKey relateEntities mergeEntities compressConversation",
        shared="startWorkflow saveDefinition createService createTool submitJob "
        "startSweep startBisect addTurn addAlternative regenerate configureMemory",
        store="eraseUser",
    ),
    "Subscription": _rules(
        own="workflowsChanged conversationChanged alternativeText",
        shared="events workflowChanged operationChanged watch",
    ),
}


def guard(schema: GraphQLSchema) -> None:
    for root in filter(None, (schema.query_type, schema.mutation_type, schema.subscription_type)):
        usual = Scope.WRITE if root is schema.mutation_type else Scope.READ
        for name, field in root.fields.items():
            scope = Scope.ADMIN if RULES[root.name][name] is Reach.STORE else usual
            if field.subscribe:
                field.subscribe = _guarded(field.subscribe, scope)
            else:
                field.resolve = _guarded(field.resolve, scope)


def _guarded(resolve: Any, scope: Scope) -> Callable[..., Any]:
    def checked(source: object, info: Any, /, **arguments: object) -> Any:
        info.context.caller.require(scope)
        return resolve(source, info, **arguments)

    async def recorded(source: object, info: Any, /, **arguments: object) -> Any:
        info.context.caller.require(scope)
        await _audit(info.context.history, info.context.caller, None, info.field_name)
        return await resolve(source, info, **arguments)

    return recorded if scope is Scope.ADMIN else checked


async def acting_as(history: History, admin: Caller, user: object, fields: str) -> Caller:
    """The caller that an admin becomes for one operation. It can read, and do nothing else."""
    admin.require(Scope.ADMIN)
    if not (user_id := checked_text(user, "X-Act-As")):
        raise BadInput("Name a user.", field="X-Act-As")
    await _audit(history, admin, user_id, fields)
    return Caller(user_id, frozenset({Scope.READ}), admin.trace)


async def _audit(history: History, admin: Caller, user_id: str | None, fields: str) -> None:
    records = audited(Action.ADMIN_ACCESS, admin, user_id, fields, history.clock())
    await asyncio.to_thread(history.journal.save, *records)

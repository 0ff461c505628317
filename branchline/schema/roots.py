"""The three root types, each gathered from the subjects' own."""

import strawberry

from branchline.schema.catalog.audit import AuditQueries
from branchline.schema.catalog.metrics import MetricQueries
from branchline.schema.catalog.mutations import CatalogMutations
from branchline.schema.catalog.queries import CatalogQueries
from branchline.schema.conversations.mutations import ConversationMutations
from branchline.schema.conversations.queries import ConversationQueries
from branchline.schema.conversations.subscriptions import ConversationSubscriptions
from branchline.schema.deletion.users import UserMutations, UserQueries
from branchline.schema.deletion.workflows import DeletionMutations, DeletionQueries
from branchline.schema.execution.mutations import ExecutionMutations
from branchline.schema.execution.queries import ExecutionQueries
from branchline.schema.execution.subscriptions import ExecutionSubscriptions
from branchline.schema.execution.workers import WorkerQueries
from branchline.schema.history.mutations import HistoryMutations
from branchline.schema.history.names import NameMutations, NameQueries
from branchline.schema.history.queries import HistoryQueries
from branchline.schema.history.subscriptions import HistorySubscriptions
from branchline.schema.memory.mutations import MemoryMutations
from branchline.schema.memory.queries import MemoryQueries
from branchline.schema.sweeps.bisects import BisectMutations, BisectQueries
from branchline.schema.sweeps.mutations import SweepMutations
from branchline.schema.sweeps.results import ResultQueries, ScoreMutations


@strawberry.type(description="Reading needs a token with the `read` scope.")
class Query(
    HistoryQueries,
    NameQueries,
    ExecutionQueries,
    WorkerQueries,
    ResultQueries,
    BisectQueries,
    CatalogQueries,
    AuditQueries,
    MetricQueries,
    ConversationQueries,
    MemoryQueries,
    DeletionQueries,
    UserQueries,
):
    pass


@strawberry.type(description="Each mutation is one commit, and needs the `write` scope.")
class Mutation(
    HistoryMutations,
    NameMutations,
    SweepMutations,
    BisectMutations,
    ScoreMutations,
    ExecutionMutations,
    CatalogMutations,
    ConversationMutations,
    MemoryMutations,
    DeletionMutations,
    UserMutations,
):
    pass


@strawberry.type(description="Served over graphql-transport-ws, with the `read` scope.")
class Subscription(HistorySubscriptions, ExecutionSubscriptions, ConversationSubscriptions):
    pass

"""The catalog's enums."""

from enum import Enum

import strawberry

from branchline.schema.fields import value


@strawberry.enum(description="The protocol that a service speaks.")
class ServiceType(Enum):
    HTTP = value("HTTP", "JSON over HTTP.")
    OPENAI = value("OPENAI", "Chat completions, from OpenAI or any compatible server.")
    ANTHROPIC = value("ANTHROPIC", "Anthropic's Messages API.")
    MCP = value("MCP", "The tools of an MCP server.")
    GRAPH = value("GRAPH", "Cypher, on FalkorDB or Neo4j.")
    PLUGIN = value("PLUGIN", "An adapter from another package, named in `connection.adapter`.")


@strawberry.enum(description="Whether something can be relied on.")
class HealthStatus(Enum):
    HEALTHY = value("HEALTHY", "Nothing is known to be wrong.")
    WARNING = value("WARNING", "It may wait, skip a module, or fail for other users.")
    ERROR = value("ERROR", "It would fail.")


@strawberry.enum(description="What a record of the audit trail tells of.")
class AuditAction(Enum):
    TOOL_CALLED = value("TOOL_CALLED", "A call through another user's tool or service.")
    SERVICE_CHECKED = value("SERVICE_CHECKED", "A health check of another user's service.")
    DEFINITION_RUN = value("DEFINITION_RUN", "A branch opened on another user's definition.")
    TEMPLATE_COPIED = value("TEMPLATE_COPIED", "An entry made from another user's template.")
    ADMIN_ACCESS = value("ADMIN_ACCESS", "An operation that needed the `admin` scope.")
    USER_ERASED = value("USER_ERASED", "An admin erased all of a user's data.")


@strawberry.enum(description="What is measured.")
class Metric(Enum):
    CALL_DURATION = value("CALL_DURATION", "Milliseconds, for each attempt of a call.")
    CALL_ERRORS = value("CALL_ERRORS", "1 for an attempt that failed, else 0.")
    TOKENS = value("TOKENS", "Model tokens, in and out, for each attempt that reported them.")
    INPUT_TOKENS = value("INPUT_TOKENS", "Those that went in.")
    OUTPUT_TOKENS = value("OUTPUT_TOKENS", "Those that came out.")
    HEALTH_CHECK = value("HEALTH_CHECK", "1 for a `checkService` that passed, else 0.")
    REQUEST_DURATION = value("REQUEST_DURATION", "Milliseconds, for each of your HTTP requests.")
    COMPRESSION_RATIO = value("COMPRESSION_RATIO", "A summary's tokens over its sources'.")
    COMPRESSION_DURATION = value("COMPRESSION_DURATION", "Milliseconds to write a summary.")
    COMPRESSION_SIMILARITY = value("COMPRESSION_SIMILARITY", "A summary's to its sources, 0 to 1.")
    KNOWLEDGE_DURATION = value("KNOWLEDGE_DURATION", "Milliseconds, to store an episode or search.")


_ALIKE = "Each event of this type in your workflows."


@strawberry.enum(description="What a webhook can be told of.")
class WebhookEvent(Enum):
    STEP_STARTED = value("STEP_STARTED", _ALIKE)
    STEP_COMPLETED = value("STEP_COMPLETED", _ALIKE)
    MODULE_STARTED = value("MODULE_STARTED", _ALIKE)
    MODULE_COMPLETED = value("MODULE_COMPLETED", _ALIKE)
    MODULE_ERROR = value("MODULE_ERROR", _ALIKE)
    MODULE_SKIPPED = value("MODULE_SKIPPED", _ALIKE)
    MODULE_ABORTED = value("MODULE_ABORTED", _ALIKE)
    MODULE_PROGRESS = value("MODULE_PROGRESS", _ALIKE)
    MODULE_RETRIED = value("MODULE_RETRIED", _ALIKE)
    INTERACTION_REQUESTED = value("INTERACTION_REQUESTED", _ALIKE)
    INTERACTION_RESPONSE = value("INTERACTION_RESPONSE", _ALIKE)
    STATE_EDITED = value("STATE_EDITED", _ALIKE)
    WORKFLOW_COMPLETED = value("WORKFLOW_COMPLETED", _ALIKE)
    WORKFLOW_FAILED = value("WORKFLOW_FAILED", _ALIKE)
    WORKFLOW_PAUSED = value("WORKFLOW_PAUSED", _ALIKE)
    WORKFLOW_RESUMED = value("WORKFLOW_RESUMED", _ALIKE)
    WORKFLOW_CANCELLED = value("WORKFLOW_CANCELLED", _ALIKE)
    MESSAGE_RECEIVED = value("MESSAGE_RECEIVED", "A message was sent to a run.")
    OPERATION_COMPLETED = value("OPERATION_COMPLETED", "A run, a job or a generation completes.")
    OPERATION_FAILED = value("OPERATION_FAILED", "One fails or is cancelled.")

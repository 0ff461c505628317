"""The inputs of execution's mutations."""

from datetime import datetime

import strawberry
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.schema.fields import Keyed, optional


@strawberry.input(description="A definition to check and keep.")
class SaveDefinitionInput(Keyed):
    document: JSON = field(description="An object, or text in YAML or JSON.")


@strawberry.input(description="An answer to an open question.")
class RespondInput(Keyed):
    branch_id: ID = field(description="The branch to answer it on. No other branch is moved.")
    interaction_id: ID = field(description="The question, from `Position.pendingInteractions`.")
    value: JSON | None = optional("The answer. It becomes the module's output.")


@strawberry.input(description="A failed module.")
class RetryInput(Keyed):
    branch_id: ID = field(description="The branch on which it failed.")
    module_name: str = field(description="It, or a group or fan-out around it.")


@strawberry.input(description="What an outside engine reports of one call.")
class CallEventInput:
    type: str = field(
        description="`call.requested`, `call.responded`, `call.error`, `call.aborted` or "
        "`call.completed`."
    )
    request_id: str = field(description="The sender's id for the call. A retry has a new one.")
    operation_id: str | None = optional("Required on `call.requested`: the module's name.")
    input: JSON | None = optional("On `call.requested`: what the call was given.")
    parent_request_id: str | None = optional("On `call.requested`: the call that made this one.")
    output: JSON | None = optional("On `call.responded`: the result. It never writes to the state.")
    error: JSON | None = optional("On `call.error`: the failure.")
    timestamp: datetime | None = optional("When it happened. By default, when it is recorded.")


@strawberry.input(description="Call events for the end of a recorded branch.")
class RecordCallEventsInput(Keyed):
    branch_id: ID = field(description="The branch. It need not be the current one.")
    events: list[CallEventInput] = field(
        description="In order, though one may come ahead of its request or its parent."
    )

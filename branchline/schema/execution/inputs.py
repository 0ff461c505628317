"""The inputs of execution's mutations."""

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

"""What an agent is given."""

from typing import Self

import strawberry
from strawberry import field

from branchline.application.conversations import remembering
from branchline.schema.conversations.turns import Alternative


@strawberry.type(description="What a generation at the end of the active path would be given.")
class WorkingMemory:
    immediate_path: list[Alternative] = field(description="The last turns, oldest first.")
    total_tokens: int = field(description="An estimate: a token for four bytes.")

    @classmethod
    def of(cls, memory: remembering.WorkingMemory) -> Self:
        return cls(
            immediate_path=[*map(Alternative.of, memory.recent)], total_tokens=memory.total_tokens
        )

"""Where a text search found its words."""

from typing import Self

import strawberry
from strawberry import ID, field

from branchline.application.search.finding import Match


@strawberry.type(description="A stretch of an excerpt.")
class ExcerptPart:
    text: str = field(description="Plain text.")
    is_match: bool = field(description="Whether the search found it.")


@strawberry.type(description="A place in a workflow that has some of a search's words.")
class TextMatch:
    branch_id: ID = field(description="The branch that it was recorded on.")
    sequence: int | None = field(description="The event's. Null for the run's input.")
    module_name: str | None = field(description="The event's module, if it has one.")
    excerpt: str = field(description="The words and what stands around them, on one line.")
    parts: list[ExcerptPart] = field(description="The excerpt in pieces, for highlighting.")

    @classmethod
    def of(cls, match: Match) -> Self:
        return cls(
            branch_id=ID(match.branch_id),
            sequence=match.sequence,
            module_name=match.module_name,
            excerpt=match.excerpt,
            parts=[ExcerptPart(text=one.text, is_match=one.is_match) for one in match.parts],
        )
